//! What an upstream's discovery document says.

use serde_json::Value;

use crate::base::encoding::Object;
use crate::config::{Oidc, Remote};

/// What is used of an upstream's discovery document (OpenID Connect Discovery §3).
pub struct Metadata {
    pub authorization_endpoint: String,
    pub token_endpoint: Remote,
    pub jwks: Remote,
    pub userinfo_endpoint: Option<Remote>,
    pub end_session_endpoint: Option<String>,
    pub takes_basic: bool,
    /// Whether it says that it reads the `claims` parameter.
    pub takes_claims: bool,
    /// RFC 9207.
    pub sends_iss: bool,
}

impl Metadata {
    pub(super) fn read(upstream: &Oidc, document: &Object) -> Result<Self, String> {
        let found = upstream.discovery.read(document)?;
        let methods =
            document.get("token_endpoint_auth_methods_supported").and_then(Value::as_array);
        let lists =
            |method: &str| methods.is_some_and(|methods| methods.iter().any(|own| own == method));
        let says = |name: &str| document.get(name) == Some(&Value::Bool(true));
        Ok(Self {
            authorization_endpoint: found.url("authorization_endpoint")?.into(),
            token_endpoint: found.remote("token_endpoint")?,
            jwks: found.remote("jwks_uri")?,
            userinfo_endpoint: found.remote("userinfo_endpoint").ok(),
            end_session_endpoint: found.url("end_session_endpoint").ok().map(String::from),
            takes_basic: lists("client_secret_basic") || !lists("client_secret_post"),
            takes_claims: says("claims_parameter_supported"),
            sends_iss: says("authorization_response_iss_parameter_supported"),
        })
    }
}
