//! The refresh token grant (RFC 6749 §6), with rotation (RFC 9700 §4.14.2).

use super::exchange::Exchange;
use super::kept_refresh_token;
use super::refresh_checks::{NOT_RENEWED, REUSE, access, check_presenter, reconsider, unknown};
use super::response::Tokens;
use crate::base::codec::Object;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::limits;
use crate::oauth::grants::Standing;
use crate::oauth::kept;
use crate::oauth::tokens::{BackedBy, RefreshToken};
use crate::runtime::records;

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
    let (mut record, revision) = exchange.own_record(token.grant, unknown).await?;
    ensure(!record.is_kept, Code::InvalidGrant, "this client's resolve pipe has been removed")?;
    check_presenter(exchange, token.grant, &record, token.generation).await?;
    let standing = record.standing(token.generation, cx.now(), grace);
    if standing == Standing::Reused {
        return Err(exchange.revoke_reused(token.grant, REUSE).await);
    }
    let access = access(exchange, &record.grant).await?;
    let mut is_renewed = false;
    if rp.authorizes_on_refresh {
        let state = match reconsider(exchange, &record.grant, Object::new()).await? {
            Ok(state) => state,
            Err(refusal) => {
                return exchange.revoke(token.grant, NOT_RENEWED).await.and(Err(refusal));
            }
        };
        is_renewed = std::mem::replace(&mut record.grant.state, state) != record.grant.state;
    }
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

    let mut tokens =
        exchange.mint(BackedBy::Grant(token.grant), &record.grant, access, None).await?;
    tokens.refresh_token = Some(match stays {
        true => text.to_owned(),
        false => exchange.refresh_token(token.grant, &mut record).await?,
    });
    let has_changed = rotates || binds || extends || is_renewed;
    Ok((!has_changed || records::put(cx, revision, &record).await?).then_some(tokens))
}
