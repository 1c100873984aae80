//! Documents in, one validated model out.
//!
//! [`document`] reads bytes into JSON, and [`schema`] holds that against the declared settings. Each
//! feature has a module that declares its settings, reads them, checks them and is their model.
//! [`provider`] puts those together as a [`Config`]. No step stops at a fault, so that an operator sees
//! them all at once.

mod authenticators;
mod branding;
mod clients;
pub mod document;
mod factors;
mod fault;
mod guards;
mod issuers;
mod keys;
mod provider;
mod required_claims;
pub mod schema;
mod services;
mod site;
mod store;
pub mod templates;
mod throttle;
mod urls;

pub use authenticators::{
    Authenticator, AuthenticatorSettings, AuthenticatorType, CheckContext, CommonSettings,
    Interaction, Mechanism, SubjectSource,
};
pub use branding::{Branding, Language, Texts};
pub use clients::{
    AuthMethod, CertificateName, ClaimsTarget, ClientDescription, Credentials, DeviceSlots,
    GrantType, InheritedSettings, RedirectUri, Registration, Rp, RpPipes, uri_digest,
};
pub use factors::{FactorType, Factors};
pub use fault::{Fault, item_path, member_path, suggestion};
pub use guards::{ForwardToken, Guard, Guards, Requirements, Resource, Rule, is_near_miss};
pub use issuers::{
    CountsAsMfa, CountsAsMfaSettings, Discovery, DiscoveryError, FederatedCredential, IssuerKeys,
    TrustedIssuer, read_subject,
};
pub use keys::KeySettings;
pub use provider::{Config, HoldSettings, ProviderSettings, Role, json_schema, load};
pub use required_claims::{read_required_claims, root_claim, unmet_claims};
pub use services::{Clusters, Pipe, Pipes, RemoteUrl, read_timeout};
pub use site::{Endpoint, Route, SiteSettings};
pub use store::{EtcdConfig, StoreConfig};
pub use throttle::Limit;
pub use urls::{exact_uri, is_loopback, issuer_url, origin_of, safe_url, same_resource};
