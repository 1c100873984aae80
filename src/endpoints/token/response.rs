//! A successful token response.

use serde::Serialize;

use crate::base::id::Id;
use crate::base::scope::Scope;

/// RFC 6749 §5.1.
#[derive(Default, Serialize)]
pub struct Tokens {
    pub access_token: String,
    pub token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_in: Option<u64>,
    #[serde(skip_serializing_if = "Scope::is_empty")]
    pub scope: Scope,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    /// RFC 8693 §2.2.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issued_token_type: Option<&'static str>,
    /// The audiences, for an identity assertion grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<serde_json::Value>,
    /// For the audit event.
    #[serde(skip)]
    pub subject: Option<String>,
    #[serde(skip)]
    pub sid: Option<Id>,
}
