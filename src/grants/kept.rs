//! Refresh tokens that the operator's pipes keep.
//!
//! The persist pipe stores the whole grant, sealed, beside the token, so that the pair needs nothing
//! from the store. A grant's record then lasts only as long as its latest access token.

use serde::{Deserialize, Serialize};

use super::{Grant, GrantRecord};
use crate::codec::to_json;
use crate::config::{Pipe, Rp};
use crate::context::Cx;
use crate::error::Result;
use crate::http::Params;
use crate::id::Id;
use crate::pipes::{Input, Verdict};
use crate::seal::Purpose;
use crate::store::{Change, Key, Kind, Record};
use crate::time::Timestamp;
use crate::tokens::RefreshToken;

/// Which grant a token of the pipe's making belongs to.
#[derive(Serialize, Deserialize)]
struct Alias {
    grant: Id,
    expires: Timestamp,
}

impl Record for Alias {
    fn expires(&self) -> Timestamp {
        self.expires
    }
}

/// The pipe that resolves `token`. Without a persist pipe it has never heard of the provider's own.
pub fn resolver<'a>(cx: &Cx, rp: &'a Rp, token: &str) -> Option<&'a Pipe> {
    let is_its = |_: &&Pipe| rp.pipes.persist.is_some() || RefreshToken::open(cx, token).is_none();
    rp.pipes.resolve.as_deref().filter(is_its)
}

/// Sends a new token to the persist pipe, if `rp` has one. No client may get it before this succeeds.
pub async fn persist(
    cx: &Cx<'_>,
    rp: &Rp,
    params: &Params,
    id: Id,
    record: &mut GrantRecord,
    token: &str,
) -> Result<()> {
    let Some(pipe) = &rp.pipes.persist else {
        return Ok(());
    };
    let grant = &record.grant;
    let input = Input::new(rp, params)
        .user(&grant.subject, &grant.state)
        .with("scope", grant.scope.as_str())
        .with("sid", grant.sid().map(Id::text))
        .with("refresh_token", token)
        .with("expires_at", grant.refresh_until.map(Timestamp::secs))
        .with("grant", cx.seal(Purpose::KeptGrant, b"", &id.join(&to_json(grant)))?);
    // There is nothing for this pipe to decide, so a refusal is a failure too.
    if let Verdict::Refusal(message) = pipe.call(cx, input).await? {
        return Err(pipe.outage(&format!("it refused the token: {message}")));
    }
    record.kept_token = Some(token.to_owned());
    Ok(())
}

/// Tells the revoke pipe, if `rp` has one. A refusal means that it has no such token.
pub async fn revoke(cx: &Cx<'_>, rp: &Rp, token: &str) -> Result<()> {
    if let Some(pipe) = &rp.pipes.revoke {
        pipe.call(cx, Input::new(rp, &Params::default()).with("refresh_token", token)).await?;
    }
    Ok(())
}

/// The `grant` that the persist pipe was sent.
pub fn open(cx: &Cx, sealed: &str) -> Option<(Id, Grant)> {
    let plain = cx.open(Purpose::KeptGrant, b"", sealed)?;
    let (id, json) = Id::split(&plain)?;
    Some((id, serde_json::from_slice(json).ok()?))
}

/// The grant of any refresh token, as far as the provider knows without asking a pipe.
pub async fn grant_of(cx: &Cx<'_>, token: &str) -> Result<Option<Id>> {
    if let Some(own) = RefreshToken::open(cx, token) {
        return Ok(Some(own.grant));
    }
    let (alias, _) = cx.read::<Alias>(alias_key(token)).await?;
    Ok(alias.map(|alias| alias.grant))
}

/// Lets revoking `token` reach the access tokens that were issued beside it.
pub async fn remember(cx: &Cx<'_>, token: &str, grant: Id, expires: Timestamp) -> Result<()> {
    cx.update(alias_key(token), |_, _| Ok((Change::Put(Alias { grant, expires }), ()))).await
}

fn alias_key(token: &str) -> Key {
    Key::new(Kind::TokenAlias, &[token.as_bytes()])
}
