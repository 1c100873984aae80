//! The refresh token grant (RFC 6749 §6), with rotation (RFC 9700 §4.14.2).

use super::exchange::Access;
use super::{Exchange, Tokens, kept_refresh_token};
use crate::error::{Code, Error, Result, ensure};
use crate::grants::{Grant, Holder, Standing, kept};
use crate::limits;
use crate::tokens::{Anchor, RefreshToken};

pub async fn grant(exchange: &Exchange<'_>) -> Result<Tokens> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    let text = exchange.params.require("refresh_token")?;
    if let Some(pipe) = kept::resolver(cx, rp, text) {
        return Box::pin(kept_refresh_token::grant(exchange, pipe, text)).await;
    }
    let token = RefreshToken::open(cx, text).ok_or_else(unknown)?;
    // Whoever loses a race to rotate finds the token within its grace on the next round.
    for _ in 0..limits::WRITE_RACES {
        if let Some(tokens) = rotate(exchange, token).await? {
            return Ok(tokens);
        }
    }
    Err(Error::outage("a grant is too contended"))
}

async fn rotate(exchange: &Exchange<'_>, token: RefreshToken) -> Result<Option<Tokens>> {
    let (cx, grace) = (exchange.cx, exchange.cx.config.refresh_reuse_grace);
    let (mut record, seen) = exchange.own_record(token.grant, unknown).await?;
    check_holder(exchange, &record.grant)?;
    let standing = record.standing(token.generation, cx.now(), grace);
    if standing == Standing::Reused {
        let reuse = "the refresh token has been replaced, so its reuse revokes the grant";
        return Err(exchange.revoke_reused(token.grant, reuse).await);
    }
    let access = access(exchange, &record.grant).await?;
    exchange.sender.spend_proof(cx).await?;

    // A retry gets another spelling of the token that the first try got, and writes nothing.
    let rotates = standing == Standing::Current;
    if rotates {
        record.rotate(cx.now(), grace);
        // RFC 9449 §5: from the first proof that a public client shows, its refresh tokens are bound.
        if let Some(Holder::Unauthenticated(binding)) = &mut record.grant.holder {
            binding.clone_from(&exchange.sender.binding);
        }
    }
    let mut tokens = exchange.mint(Anchor::Grant(token.grant), &record.grant, access, None)?;
    tokens.refresh_token = Some(exchange.refresh_token(token.grant, &mut record).await?);
    Ok((!rotates || cx.put(seen, &record).await?).then_some(tokens))
}

/// A grant is refreshed by its own client, the way it was redeemed.
pub fn check_holder(exchange: &Exchange, grant: &Grant) -> Result<()> {
    match grant.holder.as_ref().filter(|_| grant.client_id == exchange.caller.rp.id) {
        None => Err(unknown()),
        Some(Holder::Authenticated) => exchange.caller.authenticated().map(drop),
        Some(Holder::Unauthenticated(binding)) => ensure(
            binding.is_met_by(&exchange.sender.binding),
            Code::InvalidGrant,
            "the refresh token is bound to a DPoP key or a certificate that this request does not show",
        ),
    }
}

pub async fn access(exchange: &Exchange<'_>, grant: &Grant) -> Result<Access> {
    let unexpired = grant.refresh_until.is_none_or(|until| exchange.cx.now() < until);
    ensure(unexpired, Code::InvalidGrant, "the refresh token has expired")?;
    exchange.access(grant, exchange.params.get("scope")).await
}

pub fn unknown() -> Error {
    Code::InvalidGrant
        .with("the refresh token is unknown, expired or revoked, or is another client's")
}
