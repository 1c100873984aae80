//! Reading what a client says of itself (RFC 7591 §2), in a registration request or in its document.
//!
//! Clients send one description to many providers, so members and grant types that mean nothing here
//! are passed over.

use serde_json::Value;

use crate::base::encoding::{Object, display_name};
use crate::base::error::{Code, Error, Result};
use crate::base::jose::KeySet;
use crate::base::limits;
use crate::config::schema::Named;
use crate::config::{
    AuthMethod, ClientDescription, Credentials, GrantType, Registration, uri_digest,
};

/// A client's metadata, as far as it is of the right types.
pub struct ClientMetadata<'a> {
    members: &'a Object,
    /// Fit to be shown. Empty if it gave none.
    pub name: String,
    /// At least one. They have not been held against the operator's patterns.
    pub redirect_uris: Vec<&'a str>,
    pub method: Option<AuthMethod>,
    refreshes: bool,
    asserts: bool,
}

impl<'a> ClientMetadata<'a> {
    pub fn read(members: &'a Object) -> Result<Self> {
        let redirect_uris =
            list(members, "redirect_uris").ok().flatten().filter(|uris| !uris.is_empty());
        let redirect_uris = redirect_uris.ok_or_else(|| {
            Code::InvalidRedirectUri.with("redirect_uris must be a list of one string or more")
        })?;
        let has = |name, wanted| {
            list(members, name).map(|all| all.is_none_or(|all| all.contains(&wanted)))
        };
        for (name, needed) in [("grant_types", "authorization_code"), ("response_types", "code")] {
            if !has(name, needed)? {
                return Err(fault(
                    name,
                    &format!("must have {needed}, the only flow that is offered"),
                ));
            }
        }
        const METHOD: &str = "token_endpoint_auth_method";
        let method = text(members, METHOD)?.map(|name| {
            let offered = AuthMethod::parse(name).filter(|&method| method != AuthMethod::Tls);
            offered.ok_or_else(|| {
                fault(
                    METHOD,
                    "must be none, client_secret_basic, client_secret_post or private_key_jwt",
                )
            })
        });
        text(members, "scope")?;
        Ok(Self {
            members,
            name: display_name(
                text(members, "client_name")?.unwrap_or_default(),
                limits::CLIENT_NAME,
            ),
            redirect_uris,
            method: method.transpose()?,
            refreshes: has("grant_types", GrantType::RefreshToken.name())?,
            asserts: has("grant_types", GrantType::JwtBearer.name())?,
        })
    }

    /// The client in a metadata document, which must be the one at `url`.
    pub fn of_document(
        members: &Object,
        url: &str,
        registration: &Registration,
    ) -> Result<ClientDescription> {
        // Or a copy of one client's document would make another client at each place that it is
        // put.
        if text(members, "client_id")? != Some(url) {
            return Err(fault("client_id", "must be the document's own URL, to the letter"));
        }
        if let Some(name) = ["client_secret", "client_secret_expires_at"]
            .into_iter()
            .find(|name| members.contains_key(*name))
        {
            return Err(fault(name, "cannot be in a public document"));
        }
        let metadata = ClientMetadata::read(members)?;
        let credentials = match metadata.method {
            None | Some(AuthMethod::None) => Credentials::None,
            Some(AuthMethod::PrivateKeyJwt) => metadata.keys(registration)?,
            Some(_) => {
                return Err(fault(
                    "token_endpoint_auth_method",
                    "must be none or private_key_jwt, since there is no secret",
                ));
            }
        };
        metadata.describe(credentials)
    }

    /// The keys for `private_key_jwt`.
    pub fn keys(&self, registration: &Registration) -> Result<Credentials> {
        match (text(self.members, "jwks_uri")?, member(self.members, "jwks")) {
            (Some(uri), None) => {
                let remote = registration.reach(uri).map_err(|why| fault("jwks_uri", why))?;
                Ok(Credentials::KeysAt(Box::new(remote)))
            }
            (None, Some(jwks)) => {
                let keys = jwks.as_object().and_then(KeySet::from_jwks);
                keys.map(Credentials::Keys).ok_or_else(|| fault("jwks", "must be a JWK set"))
            }
            _ => Err(fault("jwks_uri", "or jwks is required for private_key_jwt, and not both")),
        }
    }

    pub fn describe(&self, credentials: Credentials) -> Result<ClientDescription> {
        let mut redirect_uris: Vec<_> =
            self.redirect_uris.iter().copied().map(uri_digest).collect();
        redirect_uris.sort_unstable();
        redirect_uris.dedup();
        Ok(ClientDescription {
            name: self.name.clone(),
            redirect_uris,
            credentials,
            refreshes: self.refreshes,
            asserts: self.asserts,
            requires_dpop: flag(self.members, "dpop_bound_access_tokens")?,
            requires_par: flag(self.members, "require_pushed_authorization_requests")?,
        })
    }
}

/// RFC 7591 §3.2.2.
pub fn fault(name: &str, why: &str) -> Error {
    Code::InvalidClientMetadata.with(format!("{name} {why}"))
}

/// Libraries write `null` for what they leave out.
fn member<'a>(members: &'a Object, name: &str) -> Option<&'a Value> {
    members.get(name).filter(|value| !value.is_null())
}

fn typed<'a, T>(
    members: &'a Object,
    name: &str,
    expected: &str,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Result<Option<T>> {
    member(members, name).map(|value| read(value).ok_or_else(|| fault(name, expected))).transpose()
}

fn text<'a>(members: &'a Object, name: &str) -> Result<Option<&'a str>> {
    typed(members, name, "must be a string", Value::as_str)
}

fn flag(members: &Object, name: &str) -> Result<bool> {
    Ok(typed(members, name, "must be true or false", Value::as_bool)? == Some(true))
}

fn list<'a>(members: &'a Object, name: &str) -> Result<Option<Vec<&'a str>>> {
    let strings = |value: &'a Value| value.as_array()?.iter().map(Value::as_str).collect();
    typed(members, name, "must be a list of strings", strings)
}
