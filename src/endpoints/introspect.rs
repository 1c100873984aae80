//! The introspection endpoint (RFC 7662).

use super::provider::Provider;
use crate::base::encoding::{Members, Object};
use crate::base::error::Result;
use crate::base::http::Response;
use crate::base::time::Timestamp;
use crate::config::{Endpoint, Rp};
use crate::oauth::clients::Caller;
use crate::oauth::grants;
use crate::oauth::tokens::{ActiveToken, RefreshToken};
use crate::oauth::validity::{Checks, Credential, why_invalid};
use crate::runtime::context::Cx;

/// Tells a client that has authenticated what a token says, if it is valid and the client may know.
pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    // Or anyone could try out tokens here (RFC 7662 §4).
    let rp = Caller::identify(cx, &provider.clients, Endpoint::Introspect, &params)
        .await?
        .authenticated()?
        .rp();
    let token = params.require("token")?;

    let claims = match access_token(cx, rp, token).await? {
        Some(claims) => Some(claims),
        None => refresh_token(cx, rp, token).await?,
    };
    let active = claims.is_some();
    let mut answer = claims.unwrap_or_default();
    answer.set("active", active);
    Ok(Response::json(200, &answer))
}

async fn access_token(cx: &Cx<'_>, caller: &Rp, text: &str) -> Result<Option<Object>> {
    let active = ActiveToken::find(cx, text).await?;
    // Another client's token reads as inactive, so that its claims stay private (RFC 7662 §2.2).
    let visible = active.filter(|active| active.rp.id == caller.id || caller.allow_introspection);
    Ok(visible.map(|active| active.introspect(cx.issuer()).claims))
}

/// Only for its own client: an API that asked would take `active` to mean an access token.
async fn refresh_token(cx: &Cx<'_>, caller: &Rp, text: &str) -> Result<Option<Object>> {
    let Some(token) = RefreshToken::open(cx, text).filter(|_| !caller.pipes.keep_refresh_tokens())
    else {
        return Ok(None);
    };
    let (record, _) = grants::read(cx, token.grant).await?;
    let current = record.filter(|record| {
        record.is_redeemed() && !record.is_external && record.generation == token.generation
    });
    let Some(grant) =
        current.map(|record| record.grant).filter(|grant| grant.client_id == caller.id)
    else {
        return Ok(None);
    };
    if why_invalid(cx, caller, Credential::RefreshToken(&grant), Checks::All).await?.is_some() {
        return Ok(None);
    }
    let mut claims = Object::new();
    claims.set("token_type", "refresh_token");
    claims.set("iss", cx.issuer());
    claims.set("client_id", &*caller.id);
    claims.set("sub", grant.sub());
    claims.set_some("exp", grant.refresh_until.map(Timestamp::secs));
    claims.set_some("scope", grant.remaining_scope(caller).member());
    Ok(Some(claims))
}
