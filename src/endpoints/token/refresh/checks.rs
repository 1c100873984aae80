//! What every refresh checks, whoever keeps its token.

use crate::base::encoding::Object;
use crate::base::error::{CheckError, Code, Error, Result, ensure};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::config::templates::GlobalState;
use crate::endpoints::token::request::{Access, TokenRequest};
use crate::oauth::access::evaluate;
use crate::oauth::grants::{Grant, GrantRecord, Holder};
use crate::oauth::validity::{Checks, Credential};
use crate::runtime::pipes::is_standard;

/// What the client is told when its token shows that two parties have had it.
pub const REUSE: &str = "the refresh token has been replaced, so its reuse revokes the grant";

/// As [`check_holder`] and [`check_reuse`], for the token of number `generation`.
pub async fn check_presenter(
    request: &TokenRequest<'_>,
    id: Id,
    record: &GrantRecord,
    generation: u32,
) -> Result<()> {
    check_reuse(request, id, record, generation).await?;
    check_holder(request, &record.grant)
}

/// If the grant was bound after that token was given out, and to a key that this request lacks, two
/// parties have had the token. There is no telling which is the thief, so the grant ends.
pub async fn check_reuse(
    request: &TokenRequest<'_>,
    id: Id,
    record: &GrantRecord,
    generation: u32,
) -> Result<()> {
    let grant = &record.grant;
    if grant.client_id == request.caller.rp.id
        && record.predates_binding(generation)
        && grant.binding().is_some_and(|binding| !request.sender.holds(request.cx, binding))
    {
        return Err(request.revoke_reused(id, REUSE).await);
    }
    Ok(())
}

/// A grant is refreshed by its own client, the way it was redeemed.
pub fn check_holder(request: &TokenRequest, grant: &Grant) -> Result<()> {
    match grant.holder.as_ref().filter(|_| grant.client_id == request.caller.rp.id) {
        None => Err(unknown()),
        // Or a stolen refresh token would work with no secret (RFC 6749 §6).
        Some(Holder::Authenticated) => request.caller.authenticated().map(drop),
        // With no secret, its keys are what sets the client apart from a thief (RFC 9449 §5).
        Some(Holder::Unauthenticated(binding)) => ensure(
            request.sender.holds(request.cx, binding),
            Code::InvalidGrant,
            "the refresh token is bound to a DPoP key or a certificate that this request does not show",
        ),
    }
}

/// What the new access token is to allow, if the grant may still be refreshed.
pub async fn access(request: &TokenRequest<'_>, grant: &Grant) -> Result<Access> {
    request.require_valid(Credential::RefreshToken(grant), Checks::All).await?;
    request.access(grant, request.params.get("scope"))
}

/// Why a grant ends that its pipes no longer allow.
pub const NOT_RENEWED: &str = "the user's authorization was not renewed";

/// For `authorize_on_refresh`: the global state that `grant` has by now, or the refusal to answer with.
/// `resolved` is what the resolve pipe has just said, if one was asked.
pub async fn reconsider(
    request: &TokenRequest<'_>,
    grant: &Grant,
    resolved: Object,
) -> Result<GlobalState, CheckError<Error>> {
    // The claims stay those of the authorization request, so the pipes must judge that one. Otherwise a
    // client could have its rights in one tenant put on another's token. So a refresh's own parameter
    // counts only if no template reads it and the grant has none of that name.
    let mut params: Params = request.params.iter().filter(|(name, _)| !is_standard(name)).collect();
    params.set("grant_type", "refresh_token");
    params.set("scope", grant.scope.as_str());
    params.set_all("resource", &grant.resources);
    let state =
        GlobalState { overrides: resolved, ..GlobalState::of(grant.state.identity.clone()) };
    let (cx, rp) = (request.cx, request.caller.rp);
    let verdict =
        Box::pin(evaluate(cx, rp, &grant.subject, state, &params, Some(&grant.request))).await;
    verdict.map_err(|error| error.map(|denial| denial.as_error(Code::InvalidGrant)))
}

/// One error for every token that cannot be found, so that it tells nothing of others' tokens.
pub fn unknown() -> Error {
    Code::InvalidGrant
        .with("the refresh token is unknown, expired or revoked, or is another client's")
}
