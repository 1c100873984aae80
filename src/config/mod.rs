//! Documents in, one validated model out.
//!
//! [`document`] reads bytes into JSON. [`schema`] holds that against the declared settings, and
//! normalises it. The other modules read it, check what spans settings, and build the model, [`Config`].
//! No step stops at a fault, so that an operator sees them all at once.

mod authenticator;
mod authenticator_reader;
mod authorization;
mod branding;
mod claim_maps;
mod counts_as_mfa;
mod credentials;
mod discovery;
pub mod document;
mod endpoint;
mod factors;
mod fault;
mod guard;
mod guard_mistakes;
mod guard_reader;
mod host_checks;
mod issuer;
mod issuer_reader;
mod jwks;
mod keys;
mod mfa_checks;
mod patterns;
mod prefixes;
mod provider;
mod redirect_policy;
mod registration;
mod registration_reader;
mod required_claims;
mod rp;
mod rp_checks;
mod rp_reader;
pub mod schema;
mod scopes;
mod site;
mod store;
pub mod templates;
mod token_settings;
mod upstream;
mod uris;
mod urls;

pub use authenticator::{
    Authenticator, AuthenticatorType, EnvoyIdentity, OAuth2, Oidc, Password, Property,
    UpstreamClient,
};
pub use branding::{Branding, Language};
pub use credentials::{CertificateName, Credentials};
pub use endpoint::Endpoint;
pub use factors::Factors;
pub use fault::{Fault, item_path, member_path, suggestion};
pub use guard::{Guard, Guards, Needs, Resource, Rule};
pub use host_checks::is_near_miss;
pub use issuer::{FederatedCredential, IssuerKeys, TrustedIssuer};
pub use prefixes::Namer;
pub use provider::{Config, Role, load};
pub use redirect_policy::uri_digest;
pub use registration::{Description, Registration};
pub use required_claims::unmet_claims;
pub use rp::{DeviceSlots, RedirectUri, Rp, RpPipes};
pub use site::Route;
pub use store::{EtcdSettings, Limit, StoreSettings};
pub use upstream::{Pipe, Remote};
pub use uris::{origin_of, same_resource};
pub use urls::{is_loopback, safe_url};
