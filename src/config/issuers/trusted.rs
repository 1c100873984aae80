//! `trusted_issuers`, and the settings of an application that name them.

use std::rc::Rc;
use std::time::Duration;

use super::discovery::Discovery;
use super::mfa::{CountsAsMfa, CountsAsMfaSettings};
use crate::base::encoding::{Members, Object, values};
use crate::base::jose::KeySet;
use crate::base::scope::Scope;
use crate::config::fault::suggestion;
use crate::config::keys::read_jwks;
use crate::config::required_claims::{GITHUB_ACTIONS, read_required_claims, root_claim};
use crate::config::schema::{
    KeyText, Leeway, Lifetime, List, Map, Node, Templated, Text, settings,
};
use crate::config::services::{Clusters, RemoteUrl, read_timeout};
use crate::config::templates::Template;
use crate::config::urls::{issuer_url, safe_url};

settings! {
    /// An entry of `trusted_issuers`.
    TrustedIssuerSettings {
        /// Letters, digits, - and _.
        id: Text, required;
        /// The iss of its JWTs, or a SPIFFE trust domain such as spiffe://example.org.
        issuer: Text, required;
        /// Its keys, as a JWK set.
        jwks: KeyText;
        /// The URL of its keys. By default, its discovery document says.
        jwks_uri: Text;
        /// The Envoy cluster that reaches it.
        cluster: Text;
        /// Other clusters, by host.
        clusters: Map<Text>;
        /// Sent with each call through cluster.
        headers: Map<Text>;
        /// A template over its claims, for the users that it names.
        subject: Templated;
        /// Which of its JWTs meet require_mfa.
        counts_as_mfa: CountsAsMfaSettings;
        /// How far its clock may be from ours.
        clock_skew: Leeway = "60s";
        /// How long to wait for its replies.
        timeout: Lifetime = "5s";
    }

    /// An entry of an application's `federated_credentials`.
    FederatedCredentialSettings {
        /// The id of a trusted issuer.
        issuer: Text, required;
        /// The JWT's sub.
        subject: Text;
        /// Claims that the JWT must have, with the values allowed.
        required_claims: Map<Templated>;
        /// The JWT's aud. By default, the provider's issuer.
        audience: Text;
    }

    /// An application's `token_exchange`.
    TokenExchangeSettings {
        /// It may exchange tokens that have one of these audiences.
        from_audiences: List<Text>;
        /// Scopes that the result may have though the original did not.
        added_scopes: List<Text>;
    }
}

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
    At(RemoteUrl),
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
        // Or `spiffe://example.org.evil/x` would be in `spiffe://example.org`.
        path.is_some_and(|path| path.starts_with('/'))
    }

    /// What its users' subjects start with, unless a template makes them.
    pub fn prefix(&self) -> Option<String> {
        self.subject.is_none().then(|| format!("{}:", self.id))
    }
}

/// The `trusted_issuers`, while other settings are read that name them.
pub struct TrustedIssuers(Vec<Rc<TrustedIssuer>>);

impl TrustedIssuers {
    /// `own` is the provider's issuer.
    pub fn read(list: &Node<List<TrustedIssuerSettings>>, own: &str) -> Self {
        let mut all: Vec<Rc<TrustedIssuer>> = Vec::new();
        for node in list.items().filter(|node| node.value.is_object()) {
            let id = node.id().identifier().unwrap_or_default();
            node.id().check(all.iter().all(|old| old.id != id), "is used twice");
            let issuer = node.issuer().string().unwrap_or_default();
            node.issuer().check(
                issuer.trim_end_matches('/') != own.trim_end_matches('/'),
                "is this provider, whose tokens are exchanged by token_exchange.from_audiences",
            );
            node.issuer().check(
                issuer.strip_prefix("spiffe://").is_none_or(|domain| !domain.contains('/')),
                "must be a trust domain alone, with no path and no slash at its end",
            );
            all.push(Rc::new(TrustedIssuer {
                // Without keys, there has been a fault.
                keys: read_keys(&node, &issuer).unwrap_or(IssuerKeys::Inline(KeySet::default())),
                subject: read_subject(&node.subject()),
                counts_as_mfa: CountsAsMfa::read(&node.counts_as_mfa()),
                clock_skew: node.clock_skew().duration(),
                id,
                issuer,
            }));
        }
        Self(all)
    }

    /// The issuer that `node` names.
    pub fn named(&self, node: &Node<Text>) -> Option<Rc<TrustedIssuer>> {
        node.parse(|id| {
            let hint = || suggestion(id, self.0.iter().map(|one| &*one.id));
            let found = self.0.iter().find(|one| one.id == id).cloned();
            found.ok_or_else(|| format!("no trusted issuer has the id {id:?}{}", hint()))
        })
    }

    pub fn credential(
        &self,
        node: &Node<FederatedCredentialSettings>,
    ) -> Option<FederatedCredential> {
        let mut required_claims = read_required_claims(&node.required_claims());
        let subject = node.subject();
        subject.check(
            !(subject.is_written() && required_claims.contains_key("sub")),
            "cannot go with a sub in required_claims",
        );
        subject.warn_if(
            subject.str().is_some_and(|text| text.contains('*')),
            "is compared exactly, so its \"*\" is no wildcard; list each workload, or name a claim \
             that they share in required_claims",
        );
        required_claims.set_some("sub", subject.str());
        // An issuer such as GitHub signs for everyone's jobs, with any audience that they ask for.
        subject.check(
            required_claims.keys().any(|name| !["iss", "aud"].contains(&&*root_claim(name)))
                || node.is_faulty(),
            "is required, unless required_claims says which workloads: an issuer has many",
        );
        let audience = node.audience().string();
        let issuer = self.named(&node.issuer())?;
        for (_, claim) in node.required_claims().entries() {
            claim.warn_if(
                issuer.issuer.starts_with(GITHUB_ACTIONS)
                    && values(claim.value).iter().any(|one| one.is_number() || one.is_boolean()),
                "matches no job, since GitHub sends its ids and flags as text; quote it",
            );
        }
        Some(FederatedCredential { issuer, required_claims, audience })
    }
}

fn read_keys(node: &Node<TrustedIssuerSettings>, issuer: &str) -> Option<IssuerKeys> {
    let (jwks, jwks_uri, cluster) = (node.jwks(), node.jwks_uri(), node.cluster());
    if jwks.is_written() {
        jwks_uri.check(!jwks_uri.is_written(), "cannot go with jwks");
        return read_jwks(&jwks).map(IssuerKeys::Inline);
    }
    cluster.check(cluster.is_written(), "is required, unless the keys are given as jwks");
    let clusters = Clusters::read(&cluster, &node.clusters(), read_timeout(&node.timeout()));
    let clusters = clusters.sending(&node.headers());
    if jwks_uri.is_written() {
        return clusters.reach(&jwks_uri.parse(safe_url)?).map(IssuerKeys::At);
    }
    let explain = |why| format!("{why}; or give its keys as jwks or jwks_uri");
    let url = node.issuer().parse(|text| issuer_url(text).map_err(explain))?;
    Discovery::new(issuer, url, clusters).map(IssuerKeys::Discovered)
}

/// A template that makes a subject of another issuer's claims.
pub fn read_subject(node: &Node<Templated>) -> Option<Template> {
    let template = node.parse(|text| Template::parse(text, node.env()));
    let varies = template.as_ref().is_some_and(|template| !template.is_constant());
    // A constant would make all of that issuer's users one.
    node.check(varies || !node.is_written(), "must be a template, such as \"${item.email}\"");
    template
}
