//! The refresh token grant, through the resolve pipe.

use super::refresh_token::{access, check_holder, unknown};
use super::{Exchange, Tokens};
use crate::claims::as_subject;
use crate::codec::Object;
use crate::config::Pipe;
use crate::error::Result;
use crate::grants::{self, Grant, GrantRecord, kept};
use crate::host::Level;
use crate::id::Id;
use crate::pipes::Input;
use crate::store::{Change, StoreError};
use crate::tokens::Anchor;

pub async fn grant(exchange: &Exchange<'_>, pipe: &Pipe, token: &str) -> Result<Tokens> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    let known = check_before_resolving(exchange, token).await?;
    let input = Input::new(rp, exchange.params).with("refresh_token", token);
    let mut reply = pipe.require(cx, input, unknown()).await?;

    let next = pipe.take_text(&mut reply, "refresh_token")?;
    let (id, grant) = match pipe.take_text(&mut reply, "grant")? {
        Some(sealed) => own_grant(exchange, &sealed, reply)?,
        None => (known.map_or_else(|| cx.new_id(), Ok)?, foreign_grant(exchange, pipe, reply)?),
    };
    check_holder(exchange, &grant)?;
    let access = access(exchange, &grant).await?;
    exchange.sender.spend_proof(cx).await?;

    let tokens = exchange.mint(Anchor::Grant(id), &grant, access, None)?;
    record(exchange, id, &grant, next.as_deref().unwrap_or(token)).await?;
    Ok(Tokens { refresh_token: next, ..tokens })
}

/// Resolving may use the token up, so whatever can be refused without the pipe is refused first.
/// That includes a store that is down or full. Gives the grant's id, if it is known.
async fn check_before_resolving(exchange: &Exchange<'_>, token: &str) -> Result<Option<Id>> {
    let cx = exchange.cx;
    exchange.caller.rp.requested_resources(exchange.params)?;
    let id = kept::grant_of(cx, token).await?;
    let found = match id {
        Some(id) => Some(cx.read::<GrantRecord>(grants::key(id)).await?),
        None => None,
    };
    match found {
        Some((_, seen)) if seen.is_marked => return Err(unknown()),
        Some((Some(record), _)) => {
            check_holder(exchange, &record.grant)?;
            access(exchange, &record.grant).await?;
            exchange.sender.spend_proof(cx).await?;
        }
        _ if !cx.provider.store.has_room(cx.host) => return Err(StoreError::Full.into()),
        _ => {}
    }
    Ok(id)
}

fn own_grant(exchange: &Exchange, sealed: &str, mut properties: Object) -> Result<(Id, Grant)> {
    let unopened =
        || unknown().caused_by("the resolve pipe returned a grant that no sealing secret opens");
    let (id, mut grant) = kept::open(exchange.cx, sealed).ok_or_else(unopened)?;
    properties.retain(|name, _| !["subject", "client_id", "scope"].contains(&name.as_str()));
    grant.state.later.extend(properties);
    Ok((id, grant))
}

/// For a token that the provider never made, such as one from the provider that it replaces.
fn foreign_grant(exchange: &Exchange, pipe: &Pipe, mut properties: Object) -> Result<Grant> {
    let rp = exchange.caller.rp;
    let subject = properties.remove("subject").as_ref().and_then(as_subject);
    let client_id = pipe.take_text(&mut properties, "client_id")?;
    let incomplete = || pipe.outage("it returned neither grant, nor subject and client_id");
    let (subject, client_id) = subject.zip(client_id).ok_or_else(incomplete)?;
    let scope = pipe.take_scope(&mut properties)?.unwrap_or_default();
    // Nothing says that this token was ever given out without the secret.
    exchange.caller.authenticate_unless_public()?;

    let mut grant =
        Grant { client_id, subject, scope, holder: Some(exchange.holder()), ..Grant::default() };
    grant.state.later = properties;
    // Where the mapping has no value, `subject` is taken to be the `sub` that the client knows.
    grant.map_sub(rp);
    Ok(grant)
}

/// Stores what the new access token rests on.
async fn record(exchange: &Exchange<'_>, id: Id, grant: &Grant, refresh_token: &str) -> Result<()> {
    let cx = exchange.cx;
    // As at minting: time passes only at an `await`.
    let issued = cx.now().secs();
    let expires = cx.now() + exchange.caller.rp.tokens.ttl.access_token;
    cx.update(grants::key(id), |old: Option<GrantRecord>, seen| {
        if seen.is_marked {
            return Err(unknown());
        }
        let since = old.as_ref().map_or(issued, |old| old.since.min(issued));
        let mut record = old.unwrap_or_else(|| GrantRecord::new(Grant::default(), None, expires));
        record.since = since;
        record.grant = grant.clone();
        record.expires = record.expires.max(expires);
        record.kept_token = Some(refresh_token.to_owned());
        Ok((Change::Put(record), ()))
    })
    .await?;
    // The pipe has moved on, so failing now would cost the client its grant.
    if let Err(error) = kept::remember(cx, refresh_token, id, expires).await {
        cx.log(Level::Warn, error.reason());
    }
    Ok(())
}
