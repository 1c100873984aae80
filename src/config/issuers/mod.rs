//! Other issuers of JWTs: where their keys are, and how far their word counts.

mod discovery;
mod mfa;
mod trusted;

pub use discovery::{Discovery, DiscoveryError};
pub use mfa::{CountsAsMfa, CountsAsMfaSettings};
pub use trusted::{
    Delegation, FederatedCredential, FederatedCredentialSettings, IssuerKeys,
    TokenExchangeSettings, TrustedIssuer, TrustedIssuerSettings, TrustedIssuers, read_subject,
};
