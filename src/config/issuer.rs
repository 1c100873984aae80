//! Other issuers of JWTs, and what an application may do with theirs and with the provider's own.

use std::rc::Rc;
use std::time::Duration;

use super::counts_as_mfa::CountsAsMfa;
use super::discovery::Discovery;
use super::templates::Template;
use super::upstream::Remote;
use crate::base::encoding::{Members, Object};
use crate::base::jose::KeySet;
use crate::base::scope::Scope;

/// An entry of `trusted_issuers`. It counts only at the applications that name it.
pub struct TrustedIssuer {
    pub id: String,
    pub issuer: String,
    pub keys: IssuerKeys,
    /// Without one, its users' subjects are [`TrustedIssuer::prefix`] and their `sub`.
    pub subject: Option<Template>,
    pub counts_as_mfa: CountsAsMfa,
    pub clock_skew: Duration,
}

/// Where an issuer's keys come from.
pub enum IssuerKeys {
    Inline(KeySet),
    At(Remote),
    Discovered(Discovery),
}

/// An entry of `federated_credentials`: one workload, or a class of them.
#[derive(Clone)]
pub struct FederatedCredential {
    pub issuer: Rc<TrustedIssuer>,
    /// With `subject` among them as `sub`. Never empty.
    pub required_claims: Object,
    /// `None` for the provider's issuer.
    pub audience: Option<String>,
}

/// An application's `token_exchange` and `accepted_issuers`.
#[derive(Clone, Default)]
pub struct Delegation {
    pub from_audiences: Vec<String>,
    pub added_scopes: Scope,
    pub accepted_issuers: Vec<Rc<TrustedIssuer>>,
}

impl TrustedIssuer {
    pub fn is_trust_domain(&self) -> bool {
        self.issuer.starts_with("spiffe://")
    }

    /// Whether a JWT says that it is this issuer's. A SPIFFE JWT need not have an `iss`, and is known
    /// by the trust domain of its `sub`.
    pub fn is_named_in(&self, claims: &Object) -> bool {
        if !self.is_trust_domain() {
            return claims.text("iss") == Some(&self.issuer);
        }
        let path = claims.text("sub").and_then(|sub| sub.strip_prefix(&self.issuer));
        path.is_some_and(|path| path.starts_with('/'))
    }

    /// What its users' subjects start with, unless a template makes them.
    pub fn prefix(&self) -> Option<String> {
        self.subject.is_none().then(|| format!("{}:", self.id))
    }
}
