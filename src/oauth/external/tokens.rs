//! Refresh tokens that the operator's pipes keep.
//!
//! The persist pipe stores the whole grant, sealed, beside the token, so that the pair outlives the
//! store. The store keeps a record too, for as long as it has something to add: a live access
//! token, a binding that the pipe may lack, or the token to have the pipe forget at logout.

use serde::{Deserialize, Serialize};

use super::user_clients;
use crate::base::crypto::Purpose;
use crate::base::encoding::{is_default, to_json};
use crate::base::error::Result;
use crate::base::host::Level;
use crate::base::http::Params;
use crate::base::id::{Id, Sid};
use crate::base::time::Timestamp;
use crate::config::{Pipe, Rp};
use crate::oauth::cut_offs;
use crate::oauth::grants::{self, Grant, GrantRecord};
use crate::oauth::tokens::RefreshToken;
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input, PipeReply};
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// What the provider has noted of one token that a pipe keeps.
#[derive(Clone, Serialize, Deserialize)]
pub struct Alias {
    pub grant: Id,
    pub expires: Timestamp,
    /// The token's number in its family.
    #[serde(default, skip_serializing_if = "is_default")]
    pub generation: u32,
    /// What the pipe gave in exchange for it, in a request that then failed. No client has that
    /// token, so the provider presents it on behalf of whoever comes next with this one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub successor: Option<String>,
    /// The user whose share this takes. `None` in a record of version 0.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
}

impl Record for Alias {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        self.subject.clone().map(QuotaOwner::User)
    }
}

/// What the provider knows of any refresh token without asking a pipe.
pub struct KnownToken {
    pub id: Id,
    pub generation: u32,
    /// See [`Alias::successor`].
    pub successor: Option<String>,
    /// `None` if the grant has ended, or only a pipe has it now.
    pub record: Option<GrantRecord>,
    pub is_revoked: bool,
    /// There is an [`Alias`] that no sealing secret opens, so `id` is a new one.
    pub is_unreadable: bool,
}

/// What the store knows of `token`. `None` for one that the provider neither made nor has seen.
pub async fn look_up(cx: &Cx<'_>, rp: &Rp, token: &str) -> Result<Option<KnownToken>> {
    let (alias, is_stored) = match resolver(cx, rp, token) {
        Some(_) => {
            let (alias, revision) = records::read::<Alias>(cx, alias_key(token)).await?;
            (alias, revision.expires().is_some())
        }
        None => (None, false),
    };
    let is_unreadable = is_stored && alias.is_none();
    let (id, generation) = match (RefreshToken::open(cx, token), &alias) {
        (Some(own), _) => (own.grant, own.generation),
        (None, Some(alias)) => (alias.grant, alias.generation),
        (None, None) if is_unreadable => (cx.new_id()?, 0),
        (None, None) => return Ok(None),
    };
    let (record, revision) = grants::read(cx, id).await?;
    let successor = alias.and_then(|alias| alias.successor);
    Ok(Some(KnownToken {
        id,
        generation,
        successor,
        record,
        is_revoked: revision.is_marked,
        is_unreadable,
    }))
}

/// The pipe that resolves `token`. Without a persist pipe it has never heard of the provider's own.
pub fn resolver<'a>(cx: &Cx, rp: &'a Rp, token: &str) -> Option<&'a Pipe> {
    let is_its = |_: &&Pipe| rp.pipes.persist.is_some() || RefreshToken::open(cx, token).is_none();
    rp.pipes.resolve.as_deref().filter(is_its)
}

/// Sends a token and its grant to the persist pipe, if `rp` has one.
pub async fn persist(
    cx: &Cx<'_>,
    rp: &Rp,
    params: &Params,
    id: Id,
    grant: &Grant,
    token: &str,
) -> Result<()> {
    let Some(pipe) = &rp.pipes.persist else {
        return Ok(());
    };
    if let Some(until) = grant.refresh_until {
        Box::pin(user_clients::add(cx, rp, &grant.subject, until)).await?;
    }
    let input = Input::new(rp, params)
        .user(&grant.subject, &grant.state)
        .with("scope", grant.scope.as_str())
        .with("sid", grant.sid().map(Sid::text))
        .with("refresh_token", token)
        .with("expires_at", grant.refresh_until.map(Timestamp::secs))
        .with("grant", cx.seal(Purpose::ExternalGrant, b"", &id.join(&to_json(grant)))?);
    // There is nothing for this pipe to decide, so a refusal is a failure too.
    match pipes::call(cx, pipe, input).await? {
        PipeReply::Success(_) => Ok(()),
        PipeReply::Refusal(message) => {
            Err(pipes::outage(pipe, &format!("it refused the token: {message}")))
        }
    }
}

/// Tells the revoke pipe, if `rp` has one. A refusal means that it has no such token.
pub async fn revoke(cx: &Cx<'_>, rp: &Rp, token: &str) -> Result<()> {
    // With no pipe to forget the token, its alias must go on leading to the mark of its grant.
    let Some(pipe) = &rp.pipes.revoke else { return Ok(()) };
    pipes::call(cx, pipe, Input::new(rp, &Params::default()).with("refresh_token", token)).await?;
    if resolver(cx, rp, token).is_some() {
        // Shortened, not deleted: a revocation that is cut short here must find the grant again.
        let soon = cx.now() + rp.tokens.ttl.access_token;
        let shorten = |alias: Option<Alias>, _| {
            let long = alias.filter(|alias| soon < alias.expires);
            Ok((
                long.map_or(Change::Keep, |alias| Change::Put(Alias { expires: soon, ..alias })),
                (),
            ))
        };
        records::update(cx, alias_key(token), shorten).await?;
    }
    Ok(())
}

/// Lets the revoke pipe clear away a token that is dead already, so a failure is only logged.
pub async fn withdraw(cx: &Cx<'_>, rp: &Rp, token: Option<String>) {
    if let Some(token) = token
        && let Err(error) = revoke(cx, rp, &token).await
    {
        cx.log(Level::Warn, error.reason());
    }
}

/// The `grant` that the persist pipe was sent.
pub fn open(cx: &Cx, sealed: &str) -> Option<(Id, Grant)> {
    let plain = cx.open(Purpose::ExternalGrant, b"", sealed)?;
    let (id, json) = Id::split(&plain)?;
    Some((id, serde_json::from_slice(json).ok()?))
}

/// The id of the grant for a token of another provider's, which the resolve pipe has just accepted.
/// `known` is what the store said of it before.
///
/// Two requests can bring the token at once. They must agree on one grant, or a revocation would end
/// the tokens of only one of them. So the alias has to last until this request has made its tokens,
/// even if it was about to expire. A failure is only logged, as in [`remember`].
pub async fn adopt(
    cx: &Cx<'_>,
    rp: &Rp,
    token: &str,
    subject: &str,
    known: Option<&KnownToken>,
) -> Result<Id> {
    let own = Alias {
        grant: known.map_or_else(|| cut_offs::new_id(cx, subject), |known| Ok(known.id))?,
        expires: cx.now() + rp.tokens.ttl.access_token,
        generation: known.map_or(0, |known| known.generation),
        successor: known.and_then(|known| known.successor.clone()),
        subject: Some(subject.to_owned()),
    };
    let first = |old: Option<Alias>, _| {
        let first = old.unwrap_or_else(|| own.clone());
        let (grant, expires) = (first.grant, first.expires.max(own.expires));
        Ok((Change::Put(Alias { expires, ..first }), grant))
    };
    Ok(records::update(cx, alias_key(token), first).await.unwrap_or_else(|error| {
        cx.log(Level::Warn, error.reason());
        own.grant
    }))
}

/// Notes `alias` for a token that is in use. The pipe has moved on by now, and failing would cost the
/// client its grant, so a failure is only logged.
pub async fn remember(cx: &Cx<'_>, token: &str, alias: Alias) {
    // A faster refresh may have bound the grant, and the alias must last as long as the binding.
    put_alias(cx, token, &alias, |old| old.expires.max(alias.expires)).await;
}

/// As [`remember`], for a token that the pipe has replaced. Its alias is cut short.
pub async fn remember_replaced(cx: &Cx<'_>, token: &str, alias: Alias) {
    put_alias(cx, token, &alias, |_| alias.expires).await;
}

async fn put_alias(cx: &Cx<'_>, token: &str, new: &Alias, expires: impl Fn(&Alias) -> Timestamp) {
    let merge = |old: Option<Alias>, _| {
        let mut alias = new.clone();
        if let Some(old) = old.filter(|old| old.grant == new.grant) {
            // A token keeps its first number. Otherwise a thief could bind a copy, and present it
            // until it no longer seemed to predate the binding.
            (alias.generation, alias.expires) = (old.generation.min(new.generation), expires(&old));
        }
        Ok((Change::Put(alias), ()))
    };
    if let Err(error) = records::update(cx, alias_key(token), merge).await {
        cx.log(Level::Warn, error.reason());
    }
}

fn alias_key(token: &str) -> Key {
    Key::new(RecordKind::TokenAlias, &[token.as_bytes()])
}
