//! The way to an upstream and back: the code flow with PKCE, `state` and `nonce`.

use std::time::Duration;

use super::pending::Pending;
use super::tokens;
use super::upstream::Upstream;
use crate::base::codec::{Members, Object};
use crate::base::error::{Code, Error, Result};
use crate::base::http::{Params, Response, with_query};
use crate::base::time::Timestamp;
use crate::config::{Endpoint, Oidc, unmet_claims};
use crate::login::authenticators::vouch::{login, not_signed_in};
use crate::login::request::{AuthorizationRequest, Prompt};
use crate::oauth::access::subject_of;
use crate::oauth::grants::Challenge;
use crate::oauth::logins::Login;
use crate::runtime::context::Cx;
use crate::runtime::store::Payer;

/// The `claims` parameter that asks for `auth_time` (OpenID Connect Core §5.5).
const ASK_FOR_AUTH_TIME: &str = r#"{"id_token":{"auth_time":{"essential":true}}}"#;

/// Sends the browser to the upstream.
pub async fn redirect(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    upstream: Upstream<'_>,
) -> Result<Response> {
    let Upstream { by, settings, .. } = upstream;
    let metadata = upstream.metadata(cx).await?;
    let pending = Pending::begin(cx, request, by)?;
    let mut params = Params::from_iter([
        ("response_type", "code"),
        ("client_id", &settings.client_id),
        ("redirect_uri", &cx.config.site.upstream_url(Endpoint::Callback, &by.id)),
        ("scope", settings.scope.as_str()),
        ("state", &pending.state.text()),
        ("nonce", &pending.nonce.text()),
        ("code_challenge", Challenge::of(&pending.verifier).as_str()),
        ("code_challenge_method", "S256"),
    ]);
    for name in ["login_hint", "ui_locales"] {
        // Entra ID refuses a hint beside `select_account`, which contradicts it anyway.
        let contradicts = name == "login_hint" && request.prompt == Prompt::SelectAccount;
        if let Some(value) = request.intent.params.get(name).filter(|_| !contradicts) {
            params.set(name, value);
        }
    }
    if let Some(max_age) = max_age(request) {
        params.set("max_age", &max_age.as_secs().to_string());
    }
    // `max_age` should be enough, but Google gives `auth_time` only when asked for it by name.
    if params.has("max_age") || metadata.takes_claims || settings.is_google() {
        params.set("claims", ASK_FOR_AUTH_TIME);
    }
    match request.prompt {
        Prompt::Login => params.set("prompt", "login"),
        Prompt::SelectAccount => params.set("prompt", "select_account"),
        Prompt::None | Prompt::IfNeeded => {}
    }
    for (name, value) in &settings.parameters {
        params.set(name, value);
    }
    if request.prompt == Prompt::None {
        params.set("prompt", "none");
    }
    let pairs: Vec<_> = params.iter().collect();
    Ok(Response::redirect(with_query(&metadata.authorization_endpoint, &pairs)))
}

/// Takes the upstream's answer, and verifies who it says the user is.
pub async fn identify(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    upstream: Upstream<'_>,
    pending: &Pending,
    answer: &Params,
) -> Result<Login> {
    let Upstream { by, settings, .. } = upstream;
    let metadata = upstream.metadata(cx).await?;
    // RFC 9207 §2.4.
    if answer.get("iss").map_or(metadata.sends_iss, |iss| iss != settings.issuer) {
        return Err(not_signed_in("the callback's iss is not the upstream's"));
    }
    if let Some(code) = answer.get("error") {
        return Err(upstream_error(request, code, answer.get("error_description")));
    }
    let code = answer.get("code").ok_or_else(|| not_signed_in("the callback has no code"))?;
    let tokens = tokens::redeem(cx, upstream, &metadata, pending, code).await?;
    let mut claims = tokens::verify_id_token(cx, upstream, pending, &tokens).await?;
    let upstream_user = format!("{}:{}", by.id, claims.text("sub").unwrap_or_default());
    pending.spend(cx, Payer::User(upstream_user)).await?;
    let auth_time = auth_time(cx, request, settings, pending, &claims)?;
    if settings.userinfo {
        tokens::add_userinfo(cx, &metadata, &tokens, &mut claims).await?;
    }
    if let Some(name) = unmet_claims(&settings.required_claims, &claims).next() {
        return Err(not_signed_in(format_args!("the upstream's {name} claim is not as required")));
    }
    claims.retain(|name, _| !Oidc::TOKEN_CLAIMS.contains(&name.as_str()));
    let subject = subject_of(request.rp, settings.subject.as_ref(), &claims)
        .ok_or_else(|| not_signed_in("the subject has no value"))?;
    let id_token = tokens.text("id_token").filter(|_| settings.logs_out).map(str::to_owned);
    Ok(Login { id_token, ..login(cx, by, &subject, auth_time, claims)? })
}

/// A browser can drop `prompt=login` on the way; `max_age=0` makes the upstream say what it did.
fn max_age(request: &AuthorizationRequest) -> Option<Duration> {
    match request.prompt {
        Prompt::Login => Some(Duration::ZERO),
        _ => request.max_age,
    }
}

/// An upstream that does not say may have used a session weeks old, so unknown stays unknown.
fn auth_time(
    cx: &Cx,
    request: &AuthorizationRequest,
    upstream: &Oidc,
    pending: &Pending,
    claims: &Object,
) -> Result<Option<Timestamp>> {
    let auth_time = claims.seconds("auth_time").map(|at| Timestamp::from_secs(at).min(cx.now()));
    // Counted from when the user left: a second factor can take minutes.
    let fresh = |max_age| {
        auth_time
            .is_some_and(|at| pending.left.since(at).saturating_sub(upstream.clock_skew) <= max_age)
    };
    if max_age(request).is_none_or(fresh) {
        return Ok(auth_time);
    }
    Err(needs_user(request)
        .caused_by("the upstream's auth_time is missing, or older than was asked for"))
}

fn upstream_error(request: &AuthorizationRequest, code: &str, description: Option<&str>) -> Error {
    let cause =
        format!("the upstream answered {code:.100}: {:.300}", description.unwrap_or_default());
    match code {
        "access_denied" => not_signed_in(cause),
        _ if code.ends_with("_required") => needs_user(request).caused_by(cause),
        // The rest are the upstream's troubles or the operator's, not the user's.
        _ => Error::outage(cause),
    }
}

fn needs_user(request: &AuthorizationRequest) -> Error {
    let code =
        if request.prompt == Prompt::None { Code::LoginRequired } else { Code::AccessDenied };
    code.with("the user has not signed in at the upstream provider, or not recently enough")
}
