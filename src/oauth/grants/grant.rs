//! What a user has allowed one application.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::encoding::{Members, Object, is_default};
use crate::base::id::{Id, Sid};
use crate::base::scope::{OFFLINE_ACCESS, Scope};
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::config::templates::{Facts, GlobalState, as_subject};
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs::CutOff;
use crate::runtime::audit::Details;
use crate::runtime::store::QuotaOwner;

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
    #[serde(rename = "lineage", default, skip_serializing_if = "Option::is_none")]
    pub chain: Option<DelegationChain>,
    pub state: GlobalState,
    /// What the templates read of the authorization request, and what pipes are to be shown again.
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
    #[serde(rename = "turn", default, skip_serializing_if = "is_default")]
    pub ordinal: u32,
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
        Sid { session: self.session, ordinal: self.ordinal }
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
    pub fn owner(&self) -> QuotaOwner {
        QuotaOwner::User(self.subject.clone())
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

    /// The tokens that it came of by exchange, the first one first.
    pub fn parents(&self) -> &[ParentToken] {
        self.chain.as_ref().map_or(&[], |chain| &chain.parents)
    }

    /// Logout ends a session's grants, but for offline access (Back-Channel Logout §2.7). That
    /// takes a refresh token, and a client that may still have the scope.
    pub fn outlives_logout(&self, rp: &Rp) -> bool {
        self.scope.contains(OFFLINE_ACCESS)
            && rp.may_have(OFFLINE_ACCESS)
            && rp.issues_refresh_tokens
            && (self.holder.is_none() || self.refresh_until.is_some())
    }

    /// The part of its scope that `rp` may still have.
    pub fn remaining_scope(&self, rp: &Rp) -> Scope {
        self.scope.only(|name| rp.may_have(name))
    }
}

/// What a grant rests on when its client had no user at a browser.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DelegationChain {
    /// The provider's tokens that it came of by exchange, the first one first. It ends with any of them.
    #[serde(rename = "origins", default, skip_serializing_if = "Vec::is_empty")]
    pub parents: Vec<ParentToken>,
    /// The id of the trusted issuer whose JWT this very grant came of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asserted_by: Option<String>,
    /// The `act` claim: the latest actor, with the earlier ones inside it (RFC 8693 §4.1).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub act: Option<Value>,
}

/// An access token that has been exchanged.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ParentToken {
    pub grant: Id,
    pub token: Id,
    /// In seconds.
    pub issued: u64,
}
