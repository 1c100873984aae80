//! Reading `trusted_issuers`, and the settings of an application that name them.

use std::rc::Rc;

use super::authenticator_reader::read_subject;
use super::claim_maps::read_constants;
use super::counts_as_mfa::CountsAsMfa;
use super::discovery::Discovery;
use super::fault::suggestion;
use super::issuer::{FederatedCredential, IssuerKeys, TrustedIssuer};
use super::jwks::read_jwks;
use super::required_claims::{GITHUB_ACTIONS, root_claim};
use super::schema::{List, Node, Text, settings};
use super::upstream::{Clusters, read_timeout};
use super::urls::{issuer_url, safe_url};
use crate::base::encoding::{Members, values};
use crate::base::jose::KeySet;

/// The `trusted_issuers`, while other settings are read that name them.
pub struct TrustedIssuers(Vec<Rc<TrustedIssuer>>);

impl TrustedIssuers {
    /// `own` is the provider's issuer.
    pub fn read(list: &Node<List<settings::TrustedIssuer>>, own: &str) -> Self {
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
        node: &Node<settings::FederatedCredential>,
    ) -> Option<FederatedCredential> {
        let mut required_claims = read_constants(&node.required_claims());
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

fn read_keys(node: &Node<settings::TrustedIssuer>, issuer: &str) -> Option<IssuerKeys> {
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
