//! The calls to an upstream that follow its callback (OpenID Connect Core §3.1.3).

use serde_json::Value;

use super::upstream::{Metadata, Upstream};
use crate::base::encoding::{Members, Object};
use crate::base::error::{Error, Result};
use crate::base::host::ReplyError;
use crate::base::jose::{ANY_TYPED, Expected, Jws, LOGOUT_TYPE};
use crate::login::authenticators::upstream::{PendingRedirect, code_flow};
use crate::login::authenticators::user::not_signed_in;
use crate::runtime::context::Cx;

/// Gives its claims.
pub async fn verify_id_token(
    cx: &Cx<'_>,
    upstream: Upstream<'_>,
    pending: &PendingRedirect,
    tokens: &Object,
) -> Result<Object> {
    let settings = upstream.settings;
    let refused = |why: &dyn std::fmt::Display| {
        not_signed_in(format_args!("the upstream's ID token is refused: {why}"))
    };
    let jws =
        Jws::parse(tokens.text("id_token").unwrap_or_default()).map_err(|why| refused(&why))?;
    // A logout token has the same issuer, audience and keys (Back-Channel Logout §4.1).
    if jws.has_type(LOGOUT_TYPE) || jws.claims.contains_key("events") {
        return Err(refused(&"it is a logout token"));
    }
    // The audience keeps out tokens for the upstream's other clients, and the nonce those of other
    // sign-ins (OpenID Connect Core §3.1.3.7).
    let (audiences, nonce) = ([&*settings.client.id], pending.nonce.text());
    let expected = Expected {
        types: &[ANY_TYPED],
        nonce: Some(&nonce),
        ..upstream.expected(cx, &jws, &audiences)
    };
    upstream
        .verify(cx, &jws, &expected)
        .await
        .map_err(|error| error.into_error(|why| refused(&why)))?;

    let claims = jws.claims;
    // Another client may have asked for a token that names this one too (OpenID Connect Core §2).
    let shared = claims.get("aud").and_then(Value::as_array).is_some_and(|all| all.len() > 1);
    if claims.get("azp").map_or(shared, |azp| *azp != *settings.client.id) {
        return Err(refused(&"its azp is not this client"));
    }
    if claims.seconds("iat").is_none() || claims.text("sub").is_none_or(str::is_empty) {
        return Err(refused(&"it lacks iat or sub"));
    }
    Ok(claims)
}

/// The ID token's claims are signed, so they win.
pub async fn add_userinfo(
    cx: &Cx<'_>,
    metadata: &Metadata,
    tokens: &Object,
    claims: &mut Object,
) -> Result<()> {
    let outage =
        |cause: &str| Error::outage(format_args!("the upstream's userinfo failed: {cause}"));
    let endpoint =
        metadata.userinfo_endpoint.as_ref().ok_or_else(|| outage("discovery lists no endpoint"))?;
    let call = code_flow::with_token(endpoint.call(), tokens).map_err(outage)?;
    let reply = cx.host.call(call).await.map_err(ReplyError::from);
    let userinfo =
        reply.and_then(|reply| reply.object()).map_err(|why| outage(&why.to_string()))?;
    // Or a substituted access token would lend this user another's claims (OpenID Connect
    // Core §5.3.2).
    if userinfo.get("sub") != claims.get("sub") {
        return Err(not_signed_in("the upstream's userinfo is about another sub"));
    }
    for (name, value) in userinfo {
        claims.entry(name).or_insert(value);
    }
    Ok(())
}
