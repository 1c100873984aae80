//! What a user has allowed one application, and whether that still holds.

use serde::{Deserialize, Serialize};

use super::lineage::Lineage;
use crate::base::codec::{Members, Object, is_default};
use crate::base::error::Result;
use crate::base::id::{Id, Sid};
use crate::base::scope::{OFFLINE_ACCESS, Scope};
use crate::base::time::Timestamp;
use crate::config::templates::{Facts, State, as_subject};
use crate::config::{Authenticator, Config, Rp};
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs::{self, CutOff};
use crate::oauth::sessions;
use crate::runtime::audit::Details;
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::Payer;

/// One user at one application, with what the pipes said of them. Every token's claims come from it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Grant {
    pub client_id: String,
    /// The user, as the authenticator named them.
    pub subject: String,
    /// The user as the application knows them, where its `sub` is mapped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mapped_sub: Option<String>,
    pub scope: Scope,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resources: Vec<String>,
    /// `None` if the user did not sign in here: another issuer's JWT or refresh token named them.
    pub sign_in: Option<SignIn>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub cut_off: CutOff,
    /// Whether the user had shown a second factor.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_mfa: bool,
    /// Set if it came of a token exchange or the `jwt-bearer` grant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lineage: Option<Lineage>,
    pub state: State,
    /// What the templates read of the authorization request.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    pub request: Object,
    /// Where a self-registered client had its code sent. The grant holds while that is allowed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent_to: Option<String>,
    /// Set when the grant is redeemed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holder: Option<Holder>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refresh_until: Option<Timestamp>,
}

/// The sign-in that a grant came of, as it was at that time.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignIn {
    #[serde(rename = "sid")]
    pub session: Id,
    /// See [`Sid`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub turn: u32,
    /// The authenticator's `id` and `type`. `None` in a grant of version 0.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<(String, String)>,
    pub auth_time: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub amr: Vec<String>,
}

/// How a grant was redeemed, which is how it must be refreshed.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holder {
    Authenticated,
    /// With a PKCE verifier or a device code alone, and whatever keys were shown (RFC 9449 §5).
    Unauthenticated(Binding),
}

impl SignIn {
    pub fn sid(&self) -> Sid {
        Sid { session: self.session, turn: self.turn }
    }

    /// Adds the claims that say how and when the user signed in (OpenID Connect Core §2).
    pub fn add_claims(&self, claims: &mut Object) {
        claims.set("sid", self.sid().text());
        claims.set_some("auth_time", self.auth_time.map(Timestamp::secs));
        claims.set_some("acr", self.acr.as_deref());
        claims.set_some("amr", Some(self.amr.as_slice()).filter(|amr| !amr.is_empty()));
    }
}

impl Grant {
    /// The user as the application knows them.
    pub fn sub(&self) -> &str {
        self.mapped_sub.as_deref().unwrap_or(&self.subject)
    }

    pub fn sid(&self) -> Option<Sid> {
        self.sign_in.as_ref().map(SignIn::sid)
    }

    pub fn session(&self) -> Option<Id> {
        self.sign_in.as_ref().map(|sign_in| sign_in.session)
    }

    /// Whatever is stored under a grant takes its user's share.
    pub fn payer(&self) -> Payer {
        Payer::User(self.subject.clone())
    }

    /// The keys that its refresh token is bound to, if it was redeemed without credentials.
    pub fn binding(&self) -> Option<&Binding> {
        match &self.holder {
            Some(Holder::Unauthenticated(binding)) => Some(binding),
            _ => None,
        }
    }

    /// What `rp`'s claim maps are filled from.
    pub fn facts<'a>(&'a self, rp: &'a Rp) -> Facts<'a> {
        Facts {
            client_id: &rp.id,
            app_tag: &rp.app_tag,
            subject: &self.subject,
            sid: self.sid(),
            state: &self.state,
            request: &self.request,
        }
    }

    /// Fixes the mapped `sub` for the grant's life. `false` if `rp` maps one, and it has no value.
    pub fn map_sub(&mut self, rp: &Rp) -> bool {
        let Some(mapping) = &rp.tokens.sub else {
            return true;
        };
        self.mapped_sub = mapping.render(&self.facts(rp)).as_ref().and_then(as_subject);
        self.mapped_sub.is_some()
    }

    pub fn audit_details<'a>(&'a self, rp: &'a Rp) -> Details<'a> {
        Details::of(rp).user(&self.subject, self.session())
    }

    /// Why none of this grant's codes and tokens may be used now, if there is a reason.
    pub async fn why_ended(&self, cx: &Cx<'_>, rp: &Rp) -> Result<Option<&'static str>> {
        match self.why_suspended(cx.config, rp) {
            Some(why) => Ok(Some(why)),
            None => self.why_revoked(cx, rp).await,
        }
    }

    /// Why today's settings rule it out. They may change back.
    pub fn why_suspended(&self, config: &Config, rp: &Rp) -> Option<&'static str> {
        if let Some((client, uri)) = rp.self_registered.as_ref().zip(self.sent_to.as_ref())
            && !client.may_go_to(uri)
        {
            return Some("the client's redirect_uri is no longer allowed");
        }
        if self.sign_in.as_ref().is_some_and(|sign_in| !self.sign_in_counts(config, rp, sign_in)) {
            return Some("the way that the user signed in is no longer accepted");
        }
        if rp.requires_mfa && !self.is_mfa {
            return Some("this client now needs a sign-in with a second factor");
        }
        let asserted_by = self.lineage.as_ref().and_then(|lineage| lineage.asserted_by.as_ref());
        let is_accepted = |id: &String| {
            rp.delegation
                .accepted_issuers
                .iter()
                .any(|issuer| issuer.id == *id && issuer.is_named_in(&self.state.identity))
        };
        if !asserted_by.is_none_or(is_accepted) {
            return Some("the issuer that named the user is no longer accepted");
        }
        None
    }

    /// Why it has ended for good, whatever the settings become. This reads the store.
    pub async fn why_revoked(&self, cx: &Cx<'_>, rp: &Rp) -> Result<Option<&'static str>> {
        if let Some(id) = self.session().filter(|_| !self.outlives_logout(rp)) {
            records::read_ahead(cx, || vec![sessions::key(id), cut_offs::key(&self.subject)])
                .await?;
            if sessions::is_logged_out(cx, id).await? {
                return Ok(Some("the user has signed out"));
            }
        }
        let is_cut_off = self.cut_off.is_outdated(cx, &self.subject).await?;
        Ok(is_cut_off.then_some("the user's access has been revoked"))
    }

    /// Logout ends a session's grants, but for offline access (Back-Channel Logout §2.7). That
    /// takes a refresh token, and a client that may still have the scope.
    pub fn outlives_logout(&self, rp: &Rp) -> bool {
        self.scope.contains(OFFLINE_ACCESS)
            && rp.may_have(OFFLINE_ACCESS)
            && rp.issues_refresh_tokens
            && (self.holder.is_none() || self.refresh_until.is_some())
    }

    /// Why this grant's refresh token may not be used now, apart from [`Grant::why_ended`].
    pub fn why_not_refreshable(&self, rp: &Rp, now: Timestamp) -> Option<&'static str> {
        match self.refresh_until {
            Some(until) if until <= now => Some("the refresh token has expired"),
            Some(_) if !rp.issues_refresh_tokens => {
                Some("this client is no longer given refresh tokens")
            }
            _ => None,
        }
    }

    /// The part of its scope that `rp` may still have. `None` if that leaves nothing of it.
    pub fn remaining_scope(&self, rp: &Rp) -> Option<Scope> {
        let remaining = self.scope.only(|name| rp.may_have(name));
        (remaining.is_empty() == self.scope.is_empty()).then_some(remaining)
    }

    /// A grant that does not name its authenticator counts while any of `rp`'s could have made it.
    fn sign_in_counts(&self, config: &Config, rp: &Rp, sign_in: &SignIn) -> bool {
        let is_named = |one: &&Authenticator| {
            sign_in.by.as_ref().is_none_or(|(id, kind)| *id == one.id && kind == one.kind.name())
        };
        let mut candidates = config.offered_to(rp).filter(is_named);
        candidates.any(|one| config.vouches_for(one, &self.subject, &self.state.identity))
    }
}
