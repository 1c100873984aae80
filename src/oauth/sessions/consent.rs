//! What a user has agreed to on the consent page.

use serde::{Deserialize, Serialize};

use crate::base::crypto::sha256;
use crate::base::id::Id;
use crate::base::scope::Scope;
use crate::config::{Rp, uri_digest};

/// All that one consent page showed. Consents are never added together, so that no user is taken to
/// have agreed to a scope at a resource which they did not see side by side.
#[derive(Clone, Serialize, Deserialize)]
pub struct Consent {
    /// A digest of the user, the client and its redirect URI.
    parties: Id,
    scope: Scope,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    resources: Vec<String>,
}

impl Consent {
    pub fn new(
        subject: &str,
        rp: &Rp,
        redirect_uri: &str,
        scope: Scope,
        resources: Vec<String>,
    ) -> Self {
        let parts = [&sha256(subject)[..], &sha256(&rp.id), &uri_digest(redirect_uri)];
        let parties = Id(sha256(parts.concat()).first_chunk().copied().unwrap_or_default());
        Self { parties, scope, resources }
    }

    /// Whether whoever agreed to this has agreed to `other` too.
    pub fn covers(&self, other: &Self) -> bool {
        self.parties == other.parties
            && other.scope.names().all(|name| self.scope.contains(name))
            && other.resources.iter().all(|resource| self.resources.contains(resource))
    }
}
