//! The revocation endpoint (RFC 7009). A token that is unknown, dead or another client's is no error.

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::Response;
use crate::config::Endpoint;
use crate::oauth::clients::Caller;
use crate::oauth::external::{self, KnownToken, RevocationNote};
use crate::oauth::grants::{self, Grant};
use crate::oauth::tokens::{AccessToken, ActiveToken};
use crate::oauth::validity::Checks;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let caller = Caller::identify(cx, &provider.clients, Endpoint::Revoke, &params).await?;
    let token = params.require("token")?;
    match AccessToken::decode(cx, token) {
        Some(decoded) => {
            // A token that only today's settings rule out is revoked too, since they may change back.
            let found = ActiveToken::check(cx, decoded, Checks::Itself).await?;
            // An API that was sent a token must not be able to end it (RFC 7009 §2.1).
            if let Some(own) = found.filter(|found| found.rp.id == caller.rp.id) {
                access_token(cx, caller, &own).await?;
            }
        }
        None => refresh_token(cx, caller, token).await?,
    }
    Ok(Response::private(200))
}

async fn access_token(cx: &Cx<'_>, caller: Caller<'_>, token: &ActiveToken<'_>) -> Result<()> {
    let grant = token.grant.as_ref();
    check_caller(caller, grant)?;
    token.revoke(cx).await?;
    let details = grant.map_or(Details::of(caller.rp), |grant| grant.audit_details(caller.rp));
    audit::record(cx, Event::Revocation, details.reason("the client revoked an access token"));
    Ok(())
}

async fn refresh_token(cx: &Cx<'_>, caller: Caller<'_>, text: &str) -> Result<()> {
    const REASON: &str = "the client revoked a refresh token";
    let rp = caller.rp;
    let is_external = external::resolver(cx, rp, text).is_some();
    let mut known = external::look_up(cx, rp, text).await?;
    if !is_callers(caller, known.as_ref(), is_external)? {
        return Ok(());
    }
    // A store that is full must not keep the pipe from being told, so this failure is told last.
    let mut noted = Ok(());
    if is_external {
        // A 200 would say that the token has ended, and the pipe would still have it
        // (RFC 7009 §2.2.1).
        ensure(
            rp.pipes.revoke.is_some(),
            Code::UnsupportedTokenType,
            "this client's refresh tokens are kept by a pipe, and it has no refresh_token_revoke_pipe_id",
        )?;
        let note = match known.filter(|known| !known.is_unreadable) {
            Some(known) => RevocationNote::of_grant(rp, known.id),
            None => RevocationNote::of_token(rp, text),
        };
        noted = note.leave(cx).await;
        // A refresh that has missed the note has written its record by now.
        known = Box::pin(external::look_up(cx, rp, text)).await?;
        if !is_callers(caller, known.as_ref(), is_external)? {
            return Ok(());
        }
    }
    let stored = known.as_ref().and_then(|known| Some((known.id, known.record.as_ref()?)));

    // The client may have sent a token that has been replaced since.
    let successor = known.as_ref().and_then(|known| known.successor.as_deref());
    let latest = stored.and_then(|(_, record)| record.external_token.as_deref());
    let others = successor.into_iter().chain(latest).filter(|other| *other != text);
    for token in [text].into_iter().chain(others) {
        external::revoke(cx, rp, token).await?;
    }
    match stored {
        Some((id, _)) => drop(grants::revoke(cx, rp, id, REASON).await?),
        None => audit::record(cx, Event::Revocation, Details::of(rp).reason(REASON)),
    }
    noted
}

/// Whether a refresh token may be one of the caller's.
fn is_callers(caller: Caller, known: Option<&KnownToken>, is_external: bool) -> Result<bool> {
    match known.and_then(|known| known.record.as_ref()) {
        Some(record) if record.grant.client_id != caller.rp.id => Ok(false),
        Some(record) => check_caller(caller, Some(&record.grant)).map(|()| true),
        // Of a token that only the pipes know, there is no telling how it was redeemed.
        None => Ok(is_external),
    }
}

/// A client may revoke without its secret only what it was given without it.
fn check_caller(caller: Caller, grant: Option<&Grant>) -> Result<()> {
    match grant.and_then(Grant::binding) {
        Some(_) => Ok(()),
        None => caller.authenticate_unless_public(),
    }
}
