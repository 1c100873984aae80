//! What an upstream's discovery document says.

use serde_json::Value;
use url::Url;

use crate::base::codec::{Members, Object};
use crate::config::{Oidc, Remote, web_url};

/// What is used of an upstream's discovery document (OpenID Connect Discovery §3).
pub struct Metadata {
    pub authorization_endpoint: String,
    pub token_endpoint: Remote,
    pub jwks: Remote,
    pub userinfo_endpoint: Option<Remote>,
    pub takes_basic: bool,
    /// Whether it says that it reads the `claims` parameter.
    pub takes_claims: bool,
    /// RFC 9207.
    pub sends_iss: bool,
}

impl Metadata {
    pub(super) fn read(upstream: &Oidc, document: &Object) -> Result<Self, String> {
        let issuer = document.text("issuer").unwrap_or_default();
        if issuer != upstream.issuer {
            return Err(format!(
                "its issuer is \"{issuer:.300}\", not \"{}\" as configured",
                upstream.issuer
            ));
        }
        let url = |name: &str| -> Result<Url, String> {
            let url = web_url(document.text(name).unwrap_or_default())
                .map_err(|why| format!("its {name} {why}"))?;
            let downgrades = url.scheme() == "http" && issuer.starts_with("https:");
            if downgrades || url.fragment().is_some() {
                return Err(format!("its {name} must be https, with no fragment"));
            }
            Ok(url)
        };
        let remote = |name| {
            upstream
                .clusters
                .reach(&url(name)?)
                .ok_or_else(|| format!("no cluster reaches its {name}"))
        };
        let methods =
            document.get("token_endpoint_auth_methods_supported").and_then(Value::as_array);
        let lists =
            |method: &str| methods.is_some_and(|methods| methods.iter().any(|own| own == method));
        let says = |name: &str| document.get(name) == Some(&Value::Bool(true));
        Ok(Self {
            authorization_endpoint: url("authorization_endpoint")?.into(),
            token_endpoint: remote("token_endpoint")?,
            jwks: remote("jwks_uri")?,
            userinfo_endpoint: remote("userinfo_endpoint").ok(),
            takes_basic: lists("client_secret_basic") || !lists("client_secret_post"),
            takes_claims: says("claims_parameter_supported"),
            sends_iss: says("authorization_response_iss_parameter_supported"),
        })
    }
}
