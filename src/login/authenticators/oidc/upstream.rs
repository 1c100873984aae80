//! An upstream: its settings, and the documents that it publishes.
//!
//! Those are fetched at the first sign-in, so that an upstream which is down stops nothing else.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use crate::base::encoding::{Members, Object};
use crate::base::error::{CheckError, Result};
use crate::base::jose::{Expected, Jws, JwtError};
use crate::base::scope::OPENID;
use crate::config::schema::{
    Flag, Leeway, List, Node, Setting, Text, Variant, read_scope, settings,
};
use crate::config::{
    Authenticator, AuthenticatorType, CommonSettings, CountsAsMfa, CountsAsMfaSettings, Discovery,
    DiscoveryError, Endpoint, Interaction, Mechanism, RemoteUrl, issuer_url, root_claim,
    unmet_claims,
};
use crate::login::authenticators::upstream::{UpstreamClient, UpstreamClientSettings};
use crate::runtime::context::Cx;
use crate::runtime::fetch::{CachedDocument, DocumentCache, JwksCache};

settings! {
    /// An authenticator of `type: oidc`.
    OidcSettings + common: CommonSettings + client: UpstreamClientSettings {
        /// The upstream provider.
        issuer: Text, required;
        /// What to ask it for.
        scopes: List<Text> = "openid profile email";
        /// A logout here goes on to the upstream's.
        logout: Flag = "false";
        /// Also read the upstream's userinfo.
        userinfo: Flag = "false";
        /// Which of its sign-ins meet require_mfa.
        counts_as_mfa: CountsAsMfaSettings;
        /// How far its clock may be from ours.
        clock_skew: Leeway = "60s";
    }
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
    /// This worker's copies of its documents.
    metadata: DocumentCache<Metadata>,
    keys: JwksCache,
}

impl Oidc {
    pub const TYPE: AuthenticatorType = AuthenticatorType {
        settings: Variant {
            tag: "oidc",
            shape: OidcSettings::SHAPE,
            doc: "An upstream OpenID Provider.",
        },
        interaction: Interaction::OwnPage,
        endpoints: &[Endpoint::Callback, Endpoint::UpstreamLogout, Endpoint::LoggedOut],
        read: |node, _| Some(Box::new(Self::read(&node.cast())?)),
    };

    /// These describe the upstream's token, not the user, and are not kept.
    pub const TOKEN_CLAIMS: [&str; 9] =
        ["at_hash", "aud", "azp", "c_hash", "exp", "iat", "jti", "nbf", "nonce"];

    fn read(node: &Node<OidcSettings>) -> Option<Self> {
        let scope = read_scope(&node.scopes()).unwrap_or_default();
        let (client, clusters) = UpstreamClient::read(
            &node.client(),
            [OPENID].into_iter().chain(scope.names()).collect(),
        );
        let (url, issuer) = (node.issuer().parse(issuer_url)?, node.issuer().string()?);
        Some(Self {
            client,
            discovery: Discovery::new(&issuer, url, clusters)?,
            issuer,
            userinfo: node.userinfo().is_true(),
            counts_as_mfa: CountsAsMfa::read(&node.counts_as_mfa()),
            clock_skew: node.clock_skew().duration(),
            logs_out: node.logout().is_true(),
            metadata: DocumentCache::default(),
            keys: JwksCache::default(),
        })
    }

    /// Google departs from the specification in ways that are allowed for it alone.
    pub fn is_google(&self) -> bool {
        self.issuer == "https://accounts.google.com"
    }

    /// Whether `iss` names this upstream. Google documents two spellings.
    pub fn is_issuer(&self, iss: &str) -> bool {
        iss == self.issuer || self.is_google() && iss == "accounts.google.com"
    }

    /// Whether a name in `required_claims` is one of [`Self::TOKEN_CLAIMS`], or a path into one.
    pub fn is_about_token(name: &str) -> bool {
        Self::TOKEN_CLAIMS.contains(&&*root_claim(name))
    }
}

impl Mechanism for Oidc {
    fn skips_second_step(&self) -> bool {
        true
    }

    fn needs_prefix(&self) -> bool {
        self.client.subject.is_none()
    }

    /// The claims must be this upstream's: the id may have been given to another since.
    fn still_accepts(&self, properties: &Object) -> bool {
        properties.text("iss").is_some_and(|iss| self.is_issuer(iss))
            && unmet_claims(&self.client.required_claims, properties).all(Self::is_about_token)
    }

    fn issuer(&self) -> Option<&str> {
        Some(&self.issuer)
    }

    fn counts_as_mfa(&self) -> Option<&CountsAsMfa> {
        Some(&self.counts_as_mfa)
    }
}

/// An `oidc` authenticator, with its own settings.
#[derive(Clone, Copy)]
pub struct Upstream<'a> {
    pub by: &'a Authenticator,
    pub settings: &'a Oidc,
}

impl<'a> Upstream<'a> {
    /// The authenticator `id`, if it is an upstream.
    pub fn named(cx: &Cx<'a>, id: &str) -> Option<Self> {
        let by = cx.config.authenticators.iter().find(|one| one.id == id)?;
        Some(Self { by, settings: by.downcast()? })
    }

    pub(super) async fn metadata(self, cx: &Cx<'a>) -> Result<Rc<Metadata>> {
        self.discovery().get(cx).await
    }

    /// Verifies with the upstream's keys. An unknown one has both documents fetched again.
    pub(super) async fn verify(
        self,
        cx: &Cx<'a>,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<(), CheckError<JwtError>> {
        let metadata = self.metadata(cx).await?;
        let moved = async { Some(self.discovery().fetch(cx).await.ok()?.jwks.clone()) };
        self.settings.keys.verify(cx, &metadata.jwks, moved, jws, expected).await
    }

    /// What each of its JWTs must say, short of a type and a nonce.
    pub(super) fn expected<'e>(
        self,
        cx: &Cx,
        jws: &'e Jws,
        audiences: &'e [&'e str],
    ) -> Expected<'e>
    where
        'a: 'e,
    {
        let issuer = jws.claims.text("iss").filter(|iss| self.settings.is_issuer(iss));
        Expected {
            issuer: issuer.or(Some(&self.settings.issuer)),
            types: &[],
            audiences,
            nonce: None,
            now: cx.now(),
            clock_skew: self.settings.clock_skew,
        }
    }

    fn discovery(
        self,
    ) -> CachedDocument<'a, Metadata, impl Fn(&Object) -> Result<Metadata, DiscoveryError>> {
        let parse = move |document: &Object| Metadata::read(self.settings, document);
        self.settings.metadata.document(&self.by.id, &self.settings.discovery.remote, parse)
    }
}

/// What is used of an upstream's discovery document (OpenID Connect Discovery §3).
pub struct Metadata {
    pub authorization_endpoint: String,
    pub token_endpoint: RemoteUrl,
    pub jwks: RemoteUrl,
    pub userinfo_endpoint: Option<RemoteUrl>,
    pub end_session_endpoint: Option<String>,
    pub takes_basic: bool,
    /// Whether it says that it reads the `claims` parameter.
    pub takes_claims: bool,
    /// RFC 9207.
    pub sends_iss: bool,
}

impl Metadata {
    pub(super) fn read(upstream: &Oidc, document: &Object) -> Result<Self, DiscoveryError> {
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
