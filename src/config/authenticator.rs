//! The ways to sign in.

use std::rc::Rc;
use std::time::Duration;

use super::counts_as_mfa::CountsAsMfa;
use super::discovery::Discovery;
use super::required_claims::{root_claim, unmet_claims};
use super::schema::SecretMethod;
use super::templates::Template;
use super::upstream::{Pipe, Remote};
use crate::base::crypto::Secret;
use crate::base::encoding::{Members, Object};
use crate::base::scope::Scope;

/// An entry of `authenticators`: one way of finding out who a user is.
pub struct Authenticator {
    pub id: String,
    pub label: String,
    pub acr: Option<String>,
    pub amr: Vec<String>,
    /// Goes before its subjects, and is reserved for them.
    pub subject_prefix: Option<String>,
    pub kind: AuthenticatorType,
    pub(super) app_tag: Vec<String>,
}

/// An authenticator's `type`, with the settings of that type.
pub enum AuthenticatorType {
    Password(Password),
    Oidc(Box<Oidc>),
    OAuth2(Box<OAuth2>),
    Passkey(PasskeySignIn),
    Envoy(EnvoyIdentity),
}

/// The provider's own form, whose input a pipe checks.
pub struct Password {
    pub pipe: Rc<Pipe>,
    pub max_attempts: u32,
}

/// What this provider is at an upstream, and whom it takes from there.
pub struct UpstreamClient {
    pub id: String,
    pub secret: Option<Secret>,
    pub auth_method: Option<SecretMethod>,
    pub scope: Scope,
    pub subject: Option<Template>,
    pub required_claims: Object,
    pub parameters: Vec<(String, String)>,
}

/// An upstream OpenID Provider.
pub struct Oidc {
    pub client: UpstreamClient,
    pub issuer: String,
    pub discovery: Discovery,
    pub userinfo: bool,
    pub counts_as_mfa: CountsAsMfa,
    pub clock_skew: Duration,
    /// Whether a logout here goes on to its own.
    pub logs_out: bool,
}

/// An upstream that speaks only OAuth 2, and says who the user is in an API of its own.
pub struct OAuth2 {
    pub client: UpstreamClient,
    /// The origin of its authorization endpoint, which stands in for an issuer.
    pub origin: String,
    pub authorization_endpoint: String,
    pub token_endpoint: Remote,
    pub userinfo_endpoint: Remote,
    pub lookups: Vec<(String, Remote)>,
}

/// Signing in with a passkey alone.
pub struct PasskeySignIn {
    /// The ids of the authenticators whose users may. Empty for those of type `password`.
    pub(super) users_of: Vec<String>,
}

impl PasskeySignIn {
    /// Whether a passkey that was enrolled after a sign-in with `by` will do alone. An upstream's
    /// users stay out by default, since a passkey would let them in after it has disabled them.
    pub fn serves(&self, by: &Authenticator) -> bool {
        let is_default =
            self.users_of.is_empty() && matches!(by.kind, AuthenticatorType::Password(_));
        is_default || self.users_of.contains(&by.id)
    }
}

impl OAuth2 {
    /// As [`Oidc::still_accepts`].
    pub(super) fn still_accepts(&self, kept: &Object) -> bool {
        kept.text("iss") == Some(&self.origin)
            && unmet_claims(&self.client.required_claims, kept).next().is_none()
    }
}

/// An identity that Envoy has verified before this filter, from a JWT or a certificate.
pub struct EnvoyIdentity {
    pub subject: Property,
    pub properties: Vec<(String, Property)>,
}

/// Something that Envoy verified. There is deliberately no way to name a header.
pub enum Property {
    /// The path under `metadata.filter_metadata`.
    Metadata(Vec<String>),
    /// The name under `connection`.
    Certificate(&'static str),
}

impl Authenticator {
    pub fn is_passkey(&self) -> bool {
        matches!(self.kind, AuthenticatorType::Passkey(_))
    }

    /// Its settings, if it is an upstream OpenID Provider.
    pub fn oidc(&self) -> Option<&Oidc> {
        match &self.kind {
            AuthenticatorType::Oidc(settings) => Some(settings),
            _ => None,
        }
    }

    /// Whether an application with these tags may use it. One with no tags of its own is for all.
    pub fn is_offered_to(&self, rp_tags: &[String]) -> bool {
        self.app_tag.is_empty() || self.app_tag.iter().any(|tag| rp_tags.contains(tag))
    }
}

impl AuthenticatorType {
    /// The `type` setting.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::Oidc(_) => "oidc",
            Self::OAuth2(_) => "oauth2",
            Self::Passkey(_) => "passkey",
            Self::Envoy(_) => "envoy",
        }
    }
}

impl Oidc {
    /// These describe the upstream's token, not the user, and are not kept.
    pub const TOKEN_CLAIMS: [&str; 9] =
        ["at_hash", "aud", "azp", "c_hash", "exp", "iat", "jti", "nbf", "nonce"];

    /// Google departs from the specification in ways that are allowed for it alone.
    pub fn is_google(&self) -> bool {
        self.issuer == "https://accounts.google.com"
    }

    /// Whether `iss` names this upstream. Google documents two spellings.
    pub fn is_issuer(&self, iss: &str) -> bool {
        iss == self.issuer || self.is_google() && iss == "accounts.google.com"
    }

    /// Whether the claims that were kept from a sign-in are this upstream's, and are good enough.
    pub(super) fn still_accepts(&self, kept: &Object) -> bool {
        kept.text("iss").is_some_and(|iss| self.is_issuer(iss))
            && unmet_claims(&self.client.required_claims, kept).all(Self::is_about_token)
    }

    /// Whether a name in `required_claims` is one of [`Self::TOKEN_CLAIMS`], or a path into one.
    pub fn is_about_token(name: &str) -> bool {
        Self::TOKEN_CLAIMS.contains(&&*root_claim(name))
    }
}
