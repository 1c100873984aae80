//! Clients, which the settings call `rps` and the manual applications.
//!
//! [`settings`] declares what an operator can write. [`reader`] makes an [`Rp`] of that, with a module
//! for each of its parts, and [`checks`] holds the parts against each other.

mod authorization;
mod checks;
mod claim_maps;
mod credentials;
mod reader;
mod redirect_policy;
mod registration;
mod rp;
mod settings;
mod tokens;

pub use credentials::{CertificateName, Credentials};
pub use reader::RpReader;
pub use redirect_policy::uri_digest;
pub use registration::{ClientDescription, Registration, RegistrationSettings, read_registration};
pub use rp::{DeviceSlots, GuardCallback, RedirectUri, Rp, RpPipes};
pub use settings::{AuthMethod, ClaimsTarget, GrantType, InheritedSettings, RpSettings};
pub use tokens::Defaults;
