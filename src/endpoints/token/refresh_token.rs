//! The refresh token grant (RFC 6749 §6), with rotation (RFC 9700 §4.14.2).

use super::exchange::Access;
use super::{Exchange, Tokens, kept_refresh_token};
use crate::error::{Code, Error, Result, ensure};
use crate::grants::{Grant, GrantRecord, Holder, Standing, kept};
use crate::id::Id;
use crate::limits;
use crate::tokens::{Anchor, RefreshToken};

const REUSE: &str = "the refresh token has been replaced, so its reuse revokes the grant";

pub async fn grant(exchange: &Exchange<'_>) -> Result<Tokens> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    let text = exchange.params.require("refresh_token")?;
    if let Some(pipe) = kept::resolver(cx, rp, text) {
        return Box::pin(kept_refresh_token::grant(exchange, pipe, text)).await;
    }
    let token = RefreshToken::open(cx, text).ok_or_else(unknown)?;
    // Whoever loses a race to rotate finds the token within its grace on the next round.
    for _ in 0..limits::WRITE_RACES {
        if let Some(tokens) = refresh(exchange, token, text).await? {
            return Ok(tokens);
        }
    }
    Err(Error::outage("a grant is too contended"))
}

/// `None` if another request wrote the grant first.
async fn refresh(
    exchange: &Exchange<'_>,
    token: RefreshToken,
    text: &str,
) -> Result<Option<Tokens>> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    let grace = cx.config.refresh_reuse_grace;
    let (mut record, seen) = exchange.own_record(token.grant, unknown).await?;
    ensure(!record.is_kept, Code::InvalidGrant, "this client's resolve pipe has been removed")?;
    check_presenter(exchange, token.grant, &record, token.generation).await?;
    let standing = record.standing(token.generation, cx.now(), grace);
    if standing == Standing::Reused {
        return Err(exchange.revoke_reused(token.grant, REUSE).await);
    }
    let access = access(exchange, &record.grant).await?;
    exchange.sender.spend_proof(cx, || record.grant.payer()).await?;

    // A retry gets another spelling of the token that the first try got, and as a rule writes nothing.
    let is_current = standing == Standing::Current;
    // A token that works only with a secret or a key is of no use to a thief (RFC 9700 §4.14.2).
    let is_protected = record.grant.binding().is_none_or(|binding| !binding.is_none());
    let stays = is_current && rp.reuses_refresh_token && is_protected;
    let rotates = is_current && !stays;
    if rotates {
        record.rotate(cx.now(), grace);
    }
    let binds = record.bind(&exchange.sender.binding);
    // `ttl.access_token` may have grown since the record was given its end.
    let needed_until = cx.now() + rp.tokens.ttl.access_token;
    let extends = record.expires < needed_until;
    record.expires = record.expires.max(needed_until);

    let mut tokens = exchange.mint(Anchor::Grant(token.grant), &record.grant, access, None)?;
    tokens.refresh_token = Some(match stays {
        true => text.to_owned(),
        false => exchange.refresh_token(token.grant, &mut record).await?,
    });
    let has_changed = rotates || binds || extends;
    Ok((!has_changed || cx.put(seen, &record).await?).then_some(tokens))
}

/// As [`check_holder`], for the token of number `generation`.
///
/// If the grant was bound after that token was given out, and to a key that this request lacks, two
/// parties have had the token. There is no telling which is the thief, so the grant ends.
pub async fn check_presenter(
    exchange: &Exchange<'_>,
    id: Id,
    record: &GrantRecord,
    generation: u32,
) -> Result<()> {
    let grant = &record.grant;
    if grant.client_id == exchange.caller.rp.id
        && record.predates_binding(generation)
        && grant.binding().is_some_and(|binding| !exchange.sender.holds(exchange.cx, binding))
    {
        return Err(exchange.revoke_reused(id, REUSE).await);
    }
    check_holder(exchange, grant)
}

/// A grant is refreshed by its own client, the way it was redeemed.
pub fn check_holder(exchange: &Exchange, grant: &Grant) -> Result<()> {
    match grant.holder.as_ref().filter(|_| grant.client_id == exchange.caller.rp.id) {
        None => Err(unknown()),
        Some(Holder::Authenticated) => exchange.caller.authenticated().map(drop),
        Some(Holder::Unauthenticated(binding)) => ensure(
            exchange.sender.holds(exchange.cx, binding),
            Code::InvalidGrant,
            "the refresh token is bound to a DPoP key or a certificate that this request does not show",
        ),
    }
}

pub async fn access(exchange: &Exchange<'_>, grant: &Grant) -> Result<Access> {
    if let Some(why) = grant.why_not_refreshable(exchange.caller.rp, exchange.cx.now()) {
        return Err(Code::InvalidGrant.with(why));
    }
    exchange.access(grant, exchange.params.get("scope")).await
}

pub fn unknown() -> Error {
    Code::InvalidGrant
        .with("the refresh token is unknown, expired or revoked, or is another client's")
}
