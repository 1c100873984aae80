//! The revocation endpoint (RFC 7009). A token that is unknown, or another client's, is no error.

use crate::audit::{Details, Event};
use crate::clients::Caller;
use crate::config::Endpoint;
use crate::context::Cx;
use crate::error::{Code, Result, ensure};
use crate::grants::{self, Grant, GrantRecord, Holder, kept};
use crate::http::Response;
use crate::tokens::{AccessToken, ActiveToken};

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let caller = Caller::identify(cx, Endpoint::Revoke, &params).await?;
    let token = params.require("token")?;
    if AccessToken::decode(cx, token).is_some() {
        access_token(cx, caller, token).await?;
    } else {
        refresh_token(cx, caller, token).await?;
    }
    Ok(Response::private(200))
}

async fn access_token(cx: &Cx<'_>, caller: Caller<'_>, text: &str) -> Result<()> {
    let active = ActiveToken::find(cx, text).await?.filter(|active| active.rp.id == caller.rp.id);
    let grant = active.as_ref().and_then(|active| active.grant.as_ref());
    check_caller(caller, grant)?;
    if let Some(active) = &active {
        active.revoke(cx).await?;
        let details = grant.map_or(Details::of(caller.rp), |grant| grant.audit_details(caller.rp));
        cx.audit(Event::Revocation, details.reason("the client revoked an access token"));
    }
    Ok(())
}

async fn refresh_token(cx: &Cx<'_>, caller: Caller<'_>, text: &str) -> Result<()> {
    const REASON: &str = "the client revoked a refresh token";
    let (rp, pipes) = (caller.rp, &caller.rp.pipes);
    let id = kept::grant_of(cx, text).await?;
    let record = match id {
        Some(id) => cx.read::<GrantRecord>(grants::key(id)).await?.0,
        None => None,
    };
    if record.as_ref().is_some_and(|record| record.grant.client_id != rp.id) {
        return check_caller(caller, None);
    }
    // Of a token that only the pipes know, there is no telling how it was redeemed.
    let only_in_pipes = record.is_none() && pipes.resolve.is_some();
    if !only_in_pipes {
        check_caller(caller, record.as_ref().map(|record| &record.grant))?;
    }
    ensure(
        pipes.revoke.is_some() || !(only_in_pipes || kept::resolver(cx, rp, text).is_some()),
        Code::UnsupportedTokenType,
        "this client's refresh tokens are kept by a pipe, and it has no refresh_token_revoke_pipe_id",
    )?;
    if record.is_some() || only_in_pipes {
        kept::revoke(cx, rp, text).await?;
    }
    // The client may have sent a token that has been replaced since.
    if let Some(latest) = record.as_ref().and_then(|record| record.kept_token.as_deref())
        && latest != text
    {
        kept::revoke(cx, rp, latest).await?;
    }
    match id.filter(|_| record.is_some()) {
        Some(id) => drop(grants::revoke(cx, rp, id, REASON).await?),
        None if only_in_pipes => cx.audit(Event::Revocation, Details::of(rp).reason(REASON)),
        None => {}
    }
    Ok(())
}

/// A client may revoke without its secret only what it was given without it.
fn check_caller(caller: Caller, grant: Option<&Grant>) -> Result<()> {
    match grant.and_then(|grant| grant.holder.as_ref()) {
        Some(Holder::Unauthenticated(_)) => Ok(()),
        _ => caller.authenticate_unless_public(),
    }
}
