//! Refreshing with a token that the store keeps, with rotation (RFC 9700 §4.14.2).

use super::checks::{NOT_RENEWED, REUSE, access, check_presenter, reconsider, unknown};
use super::resolve_pipe;
use crate::base::encoding::Object;
use crate::base::error::CheckError::{Failed, Refused};
use crate::base::error::{Code, Result, ensure};
use crate::base::limits;
use crate::endpoints::token::request::{TokenRequest, Tokens};
use crate::oauth::external;
use crate::oauth::grants::RefreshStatus;
use crate::oauth::tokens::{BackedBy, RefreshToken};
use crate::runtime::records;
use crate::runtime::store::StoreError;

pub async fn grant(request: &TokenRequest<'_>) -> Result<Tokens> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let text = request.params.require("refresh_token")?;
    if let Some(pipe) = external::resolver(cx, rp, text) {
        return Box::pin(resolve_pipe::refresh(request, pipe, text)).await;
    }
    let token = RefreshToken::open(cx, text).ok_or_else(unknown)?;
    // Whoever loses a race to rotate finds the token within its grace on the next round.
    for _ in 0..limits::WRITE_RACES {
        if let Some(tokens) = refresh(request, token, text).await? {
            return Ok(tokens);
        }
    }
    Err(StoreError::Contended("a grant").into())
}

/// `None` if another request wrote the grant first.
async fn refresh(
    request: &TokenRequest<'_>,
    token: RefreshToken,
    text: &str,
) -> Result<Option<Tokens>> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let grace = cx.config.refresh_reuse_grace;
    let (mut record, revision) = request.own_record(token.grant, unknown).await?;
    // The pipe may have replaced or revoked the token, and the record would not show that.
    ensure(!record.is_external, Code::InvalidGrant, "this client's resolve pipe has been removed")?;
    check_presenter(request, token.grant, &record, token.generation).await?;
    let status = record.status_of(token.generation, cx.now(), grace);
    // Either this request or the one that rotated was a thief's, and there is no telling which
    // (RFC 9700 §4.14.2).
    if status == RefreshStatus::Reused {
        return Err(request.revoke_reused(token.grant, REUSE).await);
    }
    let access = access(request, &record.grant).await?;
    let mut is_renewed = false;
    if rp.authorizes_on_refresh {
        let state = match reconsider(request, &record.grant, Object::new()).await {
            Ok(state) => state,
            Err(Failed(error)) => return Err(error),
            Err(Refused(refusal)) => {
                return request.revoke(token.grant, NOT_RENEWED).await.and(Err(refusal));
            }
        };
        is_renewed = std::mem::replace(&mut record.grant.state, state) != record.grant.state;
    }
    request.sender.spend_proof(cx, || record.grant.owner()).await?;

    // A retry gets another spelling of the token that the first try got, and as a rule writes nothing.
    let is_current = status == RefreshStatus::Current;
    // A token that works only with a secret or a key is of no use to a thief (RFC 9700 §4.14.2).
    let is_protected = record.grant.binding().is_none_or(|binding| !binding.is_none());
    let stays = is_current && rp.reuses_refresh_token && is_protected;
    let rotates = is_current && !stays;
    if rotates {
        record.rotate(cx.now(), grace);
    }
    let binds = record.bind(&request.sender.binding);
    // `ttl.access_token` may have grown since the record was given its end.
    let needed_until = cx.now() + rp.tokens.ttl.access_token;
    let extends = record.expires < needed_until;
    record.expires = record.expires.max(needed_until);

    let mut tokens =
        request.mint(BackedBy::Grant(token.grant), &record.grant, access, None).await?;
    tokens.refresh_token = Some(match stays {
        true => text.to_owned(),
        false => request.refresh_token(token.grant, &mut record).await?,
    });
    let has_changed = rotates || binds || extends || is_renewed;
    Ok((!has_changed || records::put(cx, revision, &record).await?).then_some(tokens))
}
