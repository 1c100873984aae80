//! Who is asking, or why a request does not go upstream.

use crate::base::encoding::{Object, to_json};
use crate::base::error::{Code, Error};
use crate::base::id::Id;
use crate::base::scope::Scope;
use crate::base::time::Timestamp;
use crate::oauth::clients::Binding;
use crate::runtime::store::QuotaOwner;

/// The facts about one valid token or cookie. It is no verdict: each request is held against it anew.
pub struct Identity {
    /// What introspection says of the token. For a browser, what its access token would say.
    pub claims: Object,
    pub scope: Scope,
    /// The keys that each request must show. A browser has none.
    pub binding: Binding,
    pub client_id: String,
    /// The user, or for a machine's token the client.
    pub owner: QuotaOwner,
    pub session: Option<Id>,
    /// When the token expires, or the browser's authorization is due again.
    pub expires: Timestamp,
    pub is_browser: bool,
    /// Whether its user has shown a second factor.
    pub is_mfa: bool,
}

impl Identity {
    /// The user, as the authenticator named them. A machine has none.
    pub fn user(&self) -> Option<&str> {
        match &self.owner {
            QuotaOwner::User(subject) => Some(subject),
            QuotaOwner::Client(_) => None,
        }
    }
}

/// About how many bytes `claims` take in memory. Parsed JSON is several times its text.
pub fn size_of_claims(claims: &Object) -> usize {
    4 * to_json(claims).len()
}

/// An error, and where the operator wants a browser sent in place of being shown it.
#[derive(Clone)]
pub struct Refusal {
    pub error: Error,
    pub location: Option<String>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, location: None }
    }
}

/// The request has neither a token nor a valid cookie.
pub fn no_identity() -> Error {
    Code::LoginRequired.with("sign in, or send an access token").with_status(401)
}
