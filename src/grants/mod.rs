//! Grants: what a user has allowed one application.
//!
//! One record follows a grant from its code to its last refresh token. Codes and tokens are sealed
//! references to it, valid only while it is there, so one write redeems or revokes.

pub mod device;
pub mod kept;
mod pkce;
mod record;

use serde::{Deserialize, Serialize};

pub use pkce::Challenge;
pub use record::{CodeTerms, GrantRecord, Standing, key, revoke};

use crate::audit::Details;
use crate::claims::{Facts, State, as_subject};
use crate::clients::Binding;
use crate::codec::Object;
use crate::config::Rp;
use crate::context::Cx;
use crate::error::Result;
use crate::id::Id;
use crate::scope::{OFFLINE_ACCESS, Scope};
use crate::sessions;
use crate::time::Timestamp;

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
    /// `None` for a refresh token that the provider never made.
    pub sign_in: Option<SignIn>,
    pub state: State,
    /// What the templates read of the authorization request.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    pub request: Object,
    /// Set when the grant is redeemed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holder: Option<Holder>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refresh_until: Option<Timestamp>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignIn {
    pub sid: Id,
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

impl Grant {
    pub fn sub(&self) -> &str {
        self.mapped_sub.as_deref().unwrap_or(&self.subject)
    }

    pub fn sid(&self) -> Option<Id> {
        self.sign_in.as_ref().map(|sign_in| sign_in.sid)
    }

    pub fn facts<'a>(&'a self, rp: &'a Rp) -> Facts<'a> {
        Facts {
            rp,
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
        Details::of(rp).user(&self.subject, self.sid())
    }

    /// Logout ends a session's grants, but for offline access (Back-Channel Logout §2.7).
    pub async fn is_logged_out(&self, cx: &Cx<'_>) -> Result<bool> {
        match self.sid() {
            Some(sid) if !self.scope.contains(OFFLINE_ACCESS) => {
                cx.is_marked(sessions::key(sid)).await
            }
            _ => Ok(false),
        }
    }
}
