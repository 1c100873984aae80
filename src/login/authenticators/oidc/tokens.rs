//! The calls to an upstream that follow its callback (OpenID Connect Core §3.1.3).

use serde_json::Value;

use super::metadata::Metadata;
use super::pending::Pending;
use super::upstream::Upstream;
use crate::base::codec::{Members, Object, json_object};
use crate::base::error::{Error, Result};
use crate::base::http::{FORM, basic_credentials, encode_form};
use crate::base::jose::{ANY_TYPED, Expected, Jws, LOGOUT_TYPE};
use crate::config::{Endpoint, SecretMethod};
use crate::login::authenticators::vouch::not_signed_in;
use crate::runtime::context::Cx;
use crate::runtime::remote::fetch_object;

/// Gives the token response.
pub async fn redeem(
    cx: &Cx<'_>,
    Upstream { by, settings, .. }: Upstream<'_>,
    metadata: &Metadata,
    pending: &Pending,
    code: &str,
) -> Result<Object> {
    let redirect_uri = cx.config.site.upstream_url(Endpoint::Callback, &by.id);
    let mut form = vec![
        ("grant_type", "authorization_code"),
        ("code", code),
        ("redirect_uri", &redirect_uri),
        ("code_verifier", &pending.verifier),
    ];
    let mut call = metadata.token_endpoint.call();
    let by_basic =
        settings.auth_method.map_or(metadata.takes_basic, |method| method == SecretMethod::Basic);
    match &settings.client_secret {
        Some(secret) if by_basic => {
            call = call
                .header("authorization", basic_credentials(&settings.client_id, secret.expose()))
        }
        secret => {
            form.push(("client_id", &settings.client_id));
            form.extend(secret.as_ref().map(|secret| ("client_secret", secret.expose())));
        }
    }
    let outage = |cause: &dyn std::fmt::Display| {
        Error::outage(format_args!("the upstream's token endpoint failed: {cause}"))
    };
    let reply =
        cx.host.call(call.post(FORM, encode_form(&form))).await.map_err(|error| outage(&error))?;
    let body = json_object(&reply.body);
    match (reply.status, body.as_ref().ok().and_then(|body| body.text("error"))) {
        // Its description is left out of the log, since some quote the code.
        (400 | 403, Some("invalid_grant")) => Err(not_signed_in("the upstream refused the code")),
        (_, Some(error)) => Err(outage(&format_args!("it answered {error:.100}"))),
        _ if reply.is_success() => body.map_err(|what| outage(&format_args!("it answered {what}"))),
        (status, _) => Err(outage(&format_args!("status {status}"))),
    }
}

/// Gives its claims.
pub async fn verify_id_token(
    cx: &Cx<'_>,
    upstream: Upstream<'_>,
    pending: &Pending,
    tokens: &Object,
) -> Result<Object> {
    let settings = upstream.settings;
    let refused = |why: &dyn std::fmt::Display| {
        not_signed_in(format_args!("the upstream's ID token is refused: {why}"))
    };
    let jws =
        Jws::parse(tokens.text("id_token").unwrap_or_default()).map_err(|why| refused(&why))?;
    if jws.has_type(LOGOUT_TYPE) || jws.claims.contains_key("events") {
        return Err(refused(&"it is a logout token"));
    }
    let (audiences, nonce) = ([&*settings.client_id], pending.nonce.text());
    let expected = Expected {
        types: &[ANY_TYPED],
        nonce: Some(&nonce),
        ..upstream.expected(cx, &jws, &audiences)
    };
    upstream.verify(cx, &jws, &expected).await?.map_err(|why| refused(&why))?;

    let claims = jws.claims;
    let shared = claims.get("aud").and_then(Value::as_array).is_some_and(|all| all.len() > 1);
    if claims.get("azp").map_or(shared, |azp| *azp != *settings.client_id) {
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
    let token = tokens
        .text("access_token")
        .filter(|token| token.bytes().all(|byte| byte.is_ascii_graphic()));
    let token = token.ok_or_else(|| outage("there is no access token"))?;
    let call = endpoint.call().header("authorization", format!("Bearer {token}"));
    let userinfo = fetch_object(cx, call).await.map_err(|cause| outage(&cause))?;
    // OpenID Connect Core §5.3.2.
    if userinfo.get("sub") != claims.get("sub") {
        return Err(not_signed_in("the upstream's userinfo is about another sub"));
    }
    for (name, value) in userinfo {
        claims.entry(name).or_insert(value);
    }
    Ok(())
}
