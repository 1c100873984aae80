//! The authorization code grant (RFC 6749 §4.1.3), redeemed with a secret or a PKCE verifier.

use super::request::{TokenRequest, Tokens};
use crate::base::error::{Code, Error, Result, ensure};
use crate::oauth::grants::CodeTerms;
use crate::oauth::tokens::open_code;

pub async fn grant(request: &TokenRequest<'_>) -> Result<Tokens> {
    let TokenRequest { cx, caller, params, .. } = request;
    // A code passes through the browser, so having it proves nothing (RFC 6749 §10.5).
    ensure(
        caller.is_authenticated() || params.has("code_verifier"),
        Code::InvalidClient,
        "send the client's secret, or a PKCE code_verifier",
    )?;
    let id = open_code(cx, params.require("code")?).ok_or_else(unknown)?;
    let (record, revision) = request.own_record(id, unknown).await?;
    let terms = record.code.as_ref().ok_or_else(unknown)?;
    // A user sees the codes of a guard, whose application may have no secret. They must not turn
    // one into tokens that its operator never meant to give out.
    ensure(
        !caller.rp.is_guard_callback(&terms.redirect_uri) && record.authorized_at.is_none(),
        Code::InvalidGrant,
        "the code was made for a guard, which alone can redeem it",
    )?;
    // Before looking for reuse, or anyone who saw a used code could revoke its tokens.
    check_terms(request, terms)?;

    if !record.is_redeemed()
        && let Some(tokens) = request.redeem(id, record, revision).await?
    {
        return Ok(tokens);
    }
    // Two parties have had the code, and the first may be the thief (RFC 6749 §4.1.2).
    Err(request.revoke_reused(id, "the code has been used before, so its tokens are revoked").await)
}

fn check_terms(request: &TokenRequest, terms: &CodeTerms) -> Result<()> {
    match (&terms.challenge, request.params.get("code_verifier")) {
        (Some(challenge), Some(verifier)) => challenge.verify(verifier)?,
        (Some(_), None) => {
            return Err(
                Code::InvalidGrant.with("the code has a code_challenge, so send code_verifier")
            );
        }
        // Else an attacker could strip the challenge (RFC 9700 §4.8), or skip the secret.
        (None, Some(_)) => {
            return Err(
                Code::InvalidGrant.with("the code has no code_challenge, so send no code_verifier")
            );
        }
        (None, None) => {}
    }
    // Or a code that was sent elsewhere could be brought to the client's callback (RFC 6749 §10.6).
    ensure(
        request.params.get("redirect_uri") == Some(&terms.redirect_uri),
        Code::InvalidGrant,
        "redirect_uri must be the one in the authorization request",
    )?;
    // Or a thief could redeem the code with a key of their own (RFC 9449 §10).
    ensure(
        terms.dpop_jkt.is_none() || terms.dpop_jkt == request.sender.binding.jkt,
        Code::InvalidGrant,
        "the code is bound to a DPoP key; send a proof of that key",
    )
}

fn unknown() -> Error {
    Code::InvalidGrant.with("the code is unknown, has expired, or is another client's")
}
