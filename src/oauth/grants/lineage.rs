//! Where a delegated grant came from (RFC 8693, RFC 7523).

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::id::Id;

/// What a grant rests on when its client had no user at a browser.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lineage {
    /// The provider's tokens that it came of by exchange, the first one first. It ends with any of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<Origin>,
    /// The id of the trusted issuer whose JWT this very grant came of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asserted_by: Option<String>,
    /// The `act` claim: the latest actor, with the earlier ones inside it (RFC 8693 §4.1).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub act: Option<Value>,
}

/// An access token that has been exchanged.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Origin {
    pub grant: Id,
    pub token: Id,
    /// In seconds.
    pub issued: u64,
}
