//! A grant in the store, with what has been issued and revoked under it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::grant::{Grant, Holder};
use super::pkce::CodeChallenge;
use crate::base::encoding::is_default;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs;
use crate::runtime::audit::{self, Event};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record, Revision};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// How many replaced refresh tokens can be within their grace at once.
const RETIRED_REMEMBERED: usize = 32;

/// The one record that follows a grant from its code to its last token.
#[derive(Clone, Serialize, Deserialize)]
pub struct GrantRecord {
    pub grant: Grant,
    pub expires: Timestamp,
    /// Kept after redemption, so that only the code's rightful holder can revoke by reusing it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<CodeTerms>,
    /// The number of the current refresh token.
    #[serde(default)]
    pub generation: u32,
    /// When the latest tokens before it were replaced, newest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    retired: Vec<Timestamp>,
    /// Access tokens revoked one by one, until they expire.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    revoked: Vec<(Id, Timestamp)>,
    /// In seconds. An external grant gets a new record after the store is lost, and access tokens from
    /// before that must stay dead: some may have been revoked.
    #[serde(default)]
    pub since: u64,
    /// The last refresh token that a pipe was given, to tell the revoke pipe of.
    #[serde(rename = "kept_token", default, skip_serializing_if = "Option::is_none")]
    pub external_token: Option<String>,
    /// Whether a resolve pipe keeps its refresh tokens, so that `generation` alone cannot judge one.
    #[serde(rename = "is_kept", default, skip_serializing_if = "is_default")]
    pub is_external: bool,
    /// The number of the first refresh token that was given out with the present binding.
    /// `None` in a record of version 0.1, where any earlier token may have been unbound.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bound_from: Option<u32>,
    /// When the application's pipes last allowed it. Only a grant that a guard has redeemed has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorized_at: Option<Timestamp>,
    /// The client whose share it takes, in place of the user's.
    #[serde(rename = "account", default, skip_serializing_if = "Option::is_none")]
    pub quota_name: Option<String>,
}

/// What redeeming a code takes.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeTerms {
    pub redirect_uri: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub challenge: Option<CodeChallenge>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nonce: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dpop_jkt: Option<String>,
}

/// Where a refresh token stands in its family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefreshStatus {
    Current,
    /// Replaced a moment ago: a reply was lost, or two tabs refreshed together.
    InGrace,
    /// Replaced earlier, so two parties have it (RFC 9700 §4.14.2).
    Reused,
}

impl Record for GrantRecord {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(self.quota_name.clone().map_or_else(|| self.grant.owner(), QuotaOwner::Client))
    }
}

/// Where the grant `id` is stored.
pub fn key(id: Id) -> Key {
    Key::new(RecordKind::Grant, &[&id.0])
}

/// Reads a grant that is about to be asked whether it has ended.
pub async fn read(cx: &Cx<'_>, id: Id) -> Result<(Option<GrantRecord>, Revision)> {
    cx.store().prefetch(|| vec![key(id), cut_offs::hinted_key(cx, id)]).await?;
    records::read(cx, key(id)).await
}

impl GrantRecord {
    /// A grant that is yet to be redeemed. A device's has no `code`.
    pub fn new(grant: Grant, code: Option<CodeTerms>, expires: Timestamp) -> Self {
        Self {
            grant,
            expires,
            code,
            generation: 0,
            retired: Vec::new(),
            revoked: Vec::new(),
            since: 0,
            external_token: None,
            is_external: false,
            bound_from: Some(0),
            authorized_at: None,
            quota_name: None,
        }
    }

    pub fn is_redeemed(&self) -> bool {
        self.grant.holder.is_some()
    }

    /// Judges the refresh token of number `generation`.
    pub fn status_of(&self, generation: u32, now: Timestamp, grace: Duration) -> RefreshStatus {
        let in_grace =
            |age: u32| self.retired.get(age as usize).is_some_and(|&at| now.since(at) < grace);
        match self.generation.checked_sub(generation) {
            Some(0) => RefreshStatus::Current,
            Some(behind) if in_grace(behind - 1) => RefreshStatus::InGrace,
            _ => RefreshStatus::Reused,
        }
    }

    /// Replaces the current refresh token with the next.
    pub fn rotate(&mut self, now: Timestamp, grace: Duration) {
        self.generation = self.generation.saturating_add(1);
        let recent = self.retired.iter().take_while(|&&at| now.since(at) < grace).count();
        self.retired.truncate(recent.min(RETIRED_REMEMBERED - 1));
        self.retired.insert(0, now);
    }

    /// Binds the current refresh token and all later ones to `shown` too (RFC 9449 §5), if the grant
    /// was redeemed without credentials. Says whether that changed anything.
    pub fn bind(&mut self, shown: &Binding) -> bool {
        let joined = self.grant.binding().map(|binding| binding.joined_with(shown));
        let Some(joined) = joined.filter(|joined| Some(joined) != self.grant.binding()) else {
            return false;
        };
        self.grant.holder = Some(Holder::Unauthenticated(joined));
        self.bound_from = Some(self.generation);
        true
    }

    /// Whether the refresh token of this number was replaced by the refresh that bound the grant, or
    /// before. Its holder may then be the owner, and whoever bound the grant a thief.
    pub fn predates_binding(&self, generation: u32) -> bool {
        generation < self.bound_from.unwrap_or(self.generation)
    }

    /// Whether the access token `token`, made at `issued` seconds, has not been revoked.
    pub fn upholds(&self, token: Id, issued: u64) -> bool {
        issued >= self.since && self.revoked.iter().all(|(id, _)| *id != token)
    }

    /// Ends one access token, and leaves the grant. It is remembered until `expires`.
    pub fn revoke_token(&mut self, token: Id, expires: Timestamp, now: Timestamp) {
        self.revoked.retain(|&(_, expires)| now < expires);
        self.revoked.push((token, expires));
    }
}

/// Ends a grant, and so all of its tokens. Gives the record, if there still was one.
pub async fn end(cx: &Cx<'_>, rp: &Rp, id: Id) -> Result<Option<GrantRecord>> {
    records::update(cx, key(id), |record: Option<GrantRecord>, _| {
        let change = match &record {
            None => Change::Keep,
            // A token that a pipe keeps needs no record, so it takes a mark to stop it.
            Some(GrantRecord {
                grant: Grant { refresh_until: Some(until), .. },
                is_external,
                ..
            }) if *is_external || rp.pipes.keep_refresh_tokens() => Change::Mark { until: *until },
            // One that the provider never made has no known end, and is known as long as its record.
            Some(GrantRecord { is_external: true, expires, .. }) => {
                Change::Mark { until: *expires }
            }
            Some(_) => Change::Delete,
        };
        Ok((change, record))
    })
    .await
}

/// Ends a grant that pipes keep, whether or not the store has a record of it.
pub async fn mark_ended(cx: &Cx<'_>, id: Id, until: Timestamp) -> Result<()> {
    records::update(cx, key(id), |_: Option<GrantRecord>, _| Ok((Change::Mark { until }, ()))).await
}

/// As [`end`], with an audit event.
pub async fn revoke(cx: &Cx<'_>, rp: &Rp, id: Id, reason: &str) -> Result<Option<GrantRecord>> {
    let record = end(cx, rp, id).await?;
    if let Some(record) = &record {
        audit::record(cx, Event::Revocation, record.grant.audit_details(rp).reason(reason));
    }
    Ok(record)
}
