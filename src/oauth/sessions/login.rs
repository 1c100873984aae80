//! One sign-in within a session: who, how and when, and whether it still counts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::index::{SessionIndex, UpstreamName};
use crate::base::encoding::{Members, Object, is_default};
use crate::base::time::{Timestamp, millis};
use crate::config::{Authenticator, Config, Rp};
use crate::oauth::cut_offs::{self, CutOff};
use crate::runtime::store::Key;

/// A user, as one authenticator vouched for them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    pub authenticator: String,
    pub subject: String,
    pub at: Timestamp,
    /// When the user gave their first factor. An upstream may say it was earlier, or not say.
    pub auth_time: Option<Timestamp>,
    /// The upstream gave no `auth_time`, and had not been sent the `max_age` that obliges it to.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_undated: bool,
    /// When they last showed this provider a second factor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor_time: Option<Timestamp>,
    pub properties: Object,
    /// `None` in a session of version 0.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<SignInMethod>,
    /// The subjects that Envoy verified in the same request, which are this user's other names.
    #[serde(rename = "beside", default, skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub cut_off: CutOff,
    /// Noted only where some application has a `ttl.session_idle`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub usage: Option<Usage>,
    /// The upstream's ID token, where a logout is to go on to the upstream.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
}

/// A second factor that a user has shown.
#[derive(Clone, Serialize, Deserialize)]
pub struct FactorProof {
    /// Its value in the `amr` claim (RFC 8176).
    pub amr: String,
    pub at: Timestamp,
}

/// How a session has been used since one of its logins.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Usage {
    last: Timestamp,
    /// So that a use by a lenient application does not bring the login back at a strict one.
    longest_pause_ms: u64,
}

/// How a user signed in. It is kept from that moment, so that a later setting upgrades no one.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SignInMethod {
    /// The authenticator's `type`.
    #[serde(rename = "type")]
    pub authenticator_type: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub amr: Vec<String>,
    /// Set if it had a second factor: the `acr` that says so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mfa: Option<String>,
}

impl Login {
    /// A name by which the user knows this account. An upstream's subject is often a number.
    pub fn display_name(&self) -> &str {
        let known =
            ["email", "preferred_username"].into_iter().find_map(|name| self.properties.text(name));
        known.unwrap_or(&self.subject)
    }

    pub fn is_mfa(&self) -> bool {
        self.method.as_ref().is_some_and(|method| method.mfa.is_some())
    }

    /// The `auth_time` claim: when the user last proved who they are, with any factor.
    pub fn last_proof(&self) -> Option<Timestamp> {
        self.auth_time.max(self.factor_time)
    }

    pub fn add_factor(&mut self, config: &Config, proof: &FactorProof) {
        self.factor_time = self.factor_time.max(Some(proof.at));
        self.method.iter_mut().for_each(|method| method.add_factor(config, Some(&proof.amr)));
    }

    /// Whether the user gave their first factor within `age`. A step-up does not count, or a stolen
    /// cookie and one code would do. Where an upstream has been asked when and does not say, the time
    /// at which it sent them here has to do.
    pub fn is_within(&self, age: Duration, now: Timestamp) -> bool {
        !self.is_undated && now.since(self.auth_time.unwrap_or(self.at)) < age
    }

    /// When it is too old for `rp`.
    pub fn end_at(&self, rp: &Rp) -> Timestamp {
        self.at + rp.tokens.ttl.session
    }

    /// Whether it is neither too old nor too long unused for `rp`.
    pub fn is_fresh_at(&self, rp: &Rp, now: Timestamp) -> bool {
        now < self.end_at(rp)
            && rp.tokens.ttl.session_idle.is_none_or(|idle| self.longest_pause(now) < idle)
    }

    /// For one that has waited for its second factor: no session was idle in that time.
    pub fn begin_use(&mut self, config: &Config, now: Timestamp) {
        self.usage = config.session_idle.map(|_| Usage { last: now, longest_pause_ms: 0 });
    }

    pub(super) fn last_use(&self) -> Timestamp {
        self.usage.map_or(self.at, |usage| usage.last)
    }

    pub(super) fn note_use(&mut self, now: Timestamp) {
        let longest_pause_ms = millis(self.longest_pause(now));
        self.usage = Some(Usage { last: now.max(self.last_use()), longest_pause_ms });
    }

    fn longest_pause(&self, now: Timestamp) -> Duration {
        let earlier = self.usage.map_or(0, |usage| usage.longest_pause_ms);
        now.since(self.last_use()).max(Duration::from_millis(earlier))
    }

    /// The keys that are read when it joins a session.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.names().map(SessionIndex::key).chain([cut_offs::key(&self.subject)])
    }

    /// Whether an authenticator of this `type` made it.
    pub fn is_by(&self, authenticator_type: &str) -> bool {
        self.method.as_ref().is_some_and(|method| method.authenticator_type == authenticator_type)
    }

    /// What its session is listed under.
    pub fn names(&self) -> impl Iterator<Item = SessionIndex<'_>> {
        [SessionIndex::Subject(&self.subject)]
            .into_iter()
            .chain(self.upstream_names().map(SessionIndex::Upstream))
    }

    /// Those of them by which an upstream's logout looks for it.
    pub fn upstream_names(&self) -> impl Iterator<Item = UpstreamName<'_>> {
        let is_upstreams = self.is_by("oidc");
        ["sub", "sid"].into_iter().filter(move |_| is_upstreams).filter_map(|claim| {
            Some(UpstreamName {
                authenticator: &self.authenticator,
                claim,
                value: self.properties.text(claim)?,
            })
        })
    }

    /// How the user signed in, if that still counts at `rp` under today's configuration.
    pub fn method_at(&self, config: &Config, rp: &Rp) -> Option<SignInMethod> {
        let by = config.offered_to(rp).find(|one| one.id == self.authenticator)?;
        let method = self.method.clone().unwrap_or_else(|| SignInMethod::of(by));
        let counts = method.authenticator_type == by.kind.name()
            && config.vouches_for(by, &self.subject, &self.properties);
        counts.then_some(method)
    }
}

/// Whether the operator says, with its `acr`, that every sign-in with `by` has a second factor.
pub fn is_always_mfa(config: &Config, by: &Authenticator) -> bool {
    by.acr.is_some() && by.acr == config.mfa_acr
}

impl SignInMethod {
    /// What a sign-in with `by` amounts to today.
    pub fn of(by: &Authenticator) -> Self {
        let authenticator_type = by.kind.name().to_owned();
        Self { authenticator_type, acr: by.acr.clone(), amr: by.amr.clone(), mfa: None }
    }

    /// Notes that a second factor has been checked. `amr` names it, if it is known (RFC 8176).
    pub fn add_factor(&mut self, config: &Config, amr: Option<&str>) {
        let first = (self.amr.is_empty() && config.is_password_type(&self.authenticator_type))
            .then_some("pwd");
        for name in first.into_iter().chain(amr).chain(["mfa"]) {
            if !self.amr.iter().any(|own| own == name) {
                self.amr.push(name.to_owned());
            }
        }
        self.mfa.clone_from(&config.mfa_acr);
    }
}
