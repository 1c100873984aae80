//! The way to an upstream and back: the code flow with PKCE, `state` and `nonce`.

use super::tokens;
use super::upstream::{Metadata, Oidc, Upstream};
use crate::base::encoding::{Members, Object};
use crate::base::error::Result;
use crate::base::host::LocalFuture;
use crate::base::http::{Params, Response};
use crate::base::time::Timestamp;
use crate::login::authenticators::interface::{Attempt, Authenticate, Progress};
use crate::login::authenticators::upstream::code_flow::{
    self, lacks_auth_time, max_age, needs_user,
};
use crate::login::authenticators::upstream::{PendingRedirect, SecretMethod};
use crate::login::authenticators::user::{login, not_signed_in};
use crate::login::request::{AuthorizationRequest, Prompt};
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;
use crate::runtime::store::QuotaOwner;

/// The `claims` parameter that asks for `auth_time` (OpenID Connect Core §5.5).
const ASK_FOR_AUTH_TIME: &str = r#"{"id_token":{"auth_time":{"essential":true}}}"#;

impl Authenticate for Oidc {
    fn begin<'a>(
        &'a self,
        Attempt { cx, request, by, .. }: Attempt<'a>,
    ) -> LocalFuture<'a, Result<Response>> {
        Box::pin(async move {
            let metadata = Upstream { by, settings: self }.metadata(cx).await?;
            let pending = PendingRedirect::begin(cx, request, by)?;
            Ok(leave(cx, request, self, &metadata, &pending))
        })
    }

    fn callback<'a>(
        &'a self,
        Attempt { cx, request, by, .. }: Attempt<'a>,
        pending: &'a PendingRedirect,
        answer: &'a Params,
    ) -> LocalFuture<'a, Result<Progress>> {
        Box::pin(async move {
            let upstream = Upstream { by, settings: self };
            match retry(cx, request, upstream, pending, answer).await? {
                Some(again) => Ok(Progress::Respond(again)),
                None => identify(cx, request, upstream, pending, answer).await.map(Progress::from),
            }
        })
    }

    /// The upstream may have a session of its own.
    fn can_be_silent(&self) -> bool {
        true
    }
}

/// Sends the browser there again, if the `answer` only says that the upstream's own page has expired.
///
/// Keycloak answers so in a tab that was left open while its user signed in in another. They have a
/// session there, so the second try needs nothing of them. There is no third, so that nothing loops.
async fn retry(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    upstream: Upstream<'_>,
    pending: &PendingRedirect,
    answer: &Params,
) -> Result<Option<Response>> {
    let has_expired = answer.get("error") == Some("temporarily_unavailable")
        && answer.get("error_description") == Some("authentication_expired");
    if !has_expired || pending.is_retry {
        return Ok(None);
    }
    let metadata = upstream.metadata(cx).await?;
    check_iss(upstream.settings, &metadata, answer)?;
    let pending = PendingRedirect::retry(cx, request, upstream.by)?;
    Ok(Some(leave(cx, request, upstream.settings, &metadata, &pending)))
}

fn leave(
    cx: &Cx,
    request: &AuthorizationRequest,
    settings: &Oidc,
    metadata: &Metadata,
    pending: &PendingRedirect,
) -> Response {
    let mut params = Params::from_iter([("nonce", &*pending.nonce.text())]);
    for name in ["login_hint", "ui_locales"] {
        // Entra ID refuses a hint beside `select_account`, which contradicts it anyway.
        let contradicts = name == "login_hint" && request.prompt == Prompt::SelectAccount;
        if let Some(value) = request.saved.params.get(name).filter(|_| !contradicts) {
            params.set(name, value);
        }
    }
    if let Some(max_age) = max_age(request).or(request.recent.get()) {
        params.set("max_age", &max_age.as_secs().to_string());
    }
    // `max_age` should be enough, but Google gives `auth_time` only when asked for it by name.
    if params.has("max_age") || metadata.takes_claims || settings.is_google() {
        params.set("claims", ASK_FOR_AUTH_TIME);
    }
    if request.needs_mfa && !settings.counts_as_mfa.acr.is_empty() {
        params.set("acr_values", &settings.counts_as_mfa.acr.join(" "));
    }
    code_flow::leave(
        cx,
        request,
        &settings.client,
        &metadata.authorization_endpoint,
        pending,
        params,
    )
}

/// Takes the upstream's answer, and verifies who it says the user is.
async fn identify(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    upstream: Upstream<'_>,
    pending: &PendingRedirect,
    answer: &Params,
) -> Result<Login> {
    let Upstream { by, settings } = upstream;
    let metadata = upstream.metadata(cx).await?;
    check_iss(settings, &metadata, answer)?;
    let by_basic = settings
        .client
        .auth_method
        .map_or(metadata.takes_basic, |method| method == SecretMethod::Basic);
    let code = code_flow::code_of(request, answer)?;
    let tokens =
        code_flow::redeem(cx, &settings.client, &metadata.token_endpoint, by_basic, pending, code)
            .await?;
    let mut claims = tokens::verify_id_token(cx, upstream, pending, &tokens).await?;
    let upstream_user = format!("{}:{}", by.id, claims.text("sub").unwrap_or_default());
    pending.spend(cx, QuotaOwner::User(upstream_user)).await?;
    let auth_time = auth_time(cx, request, settings, pending, &claims)?;
    if settings.userinfo {
        tokens::add_userinfo(cx, &metadata, &tokens, &mut claims).await?;
    }
    code_flow::check_claims(&settings.client, &claims)?;
    claims.retain(|name, _| !Oidc::TOKEN_CLAIMS.contains(&name.as_str()));
    let subject = code_flow::subject(request, &settings.client, &claims)?;
    let id_token = tokens.text("id_token").filter(|_| settings.logs_out).map(str::to_owned);
    // It need give `auth_time` only when it is sent `max_age` (OpenID Connect Core §2).
    let is_undated =
        cx.config.factors.is_some() && auth_time.is_none() && request.recent.get().is_none();
    Ok(Login { id_token, is_undated, ..login(cx, by, &subject, auth_time, claims)? })
}

/// RFC 9207 §2.4.
fn check_iss(settings: &Oidc, metadata: &Metadata, answer: &Params) -> Result<()> {
    // Another provider's answer would have its code sent to this one (RFC 9700 §4.4). If the
    // upstream says that it sends `iss`, leaving it out is no way round.
    if answer.get("iss").map_or(metadata.sends_iss, |iss| iss != settings.issuer) {
        return Err(not_signed_in("the callback's iss is not the upstream's"));
    }
    Ok(())
}

/// An upstream that does not say may have used a session weeks old, so unknown stays unknown.
fn auth_time(
    cx: &Cx,
    request: &AuthorizationRequest,
    upstream: &Oidc,
    pending: &PendingRedirect,
    claims: &Object,
) -> Result<Option<Timestamp>> {
    let auth_time = claims.seconds("auth_time").map(|at| Timestamp::from_secs(at).min(cx.now()));
    let Some(max_age) = max_age(request) else { return Ok(auth_time) };
    // The browser could have dropped `max_age` on its way, so only `auth_time` shows that it was
    // obeyed (OpenID Connect Core §3.1.3.7).
    let at = auth_time.ok_or_else(|| lacks_auth_time(request))?;
    // Counted from when the user left: a second factor can take minutes.
    if pending.left.since(at).saturating_sub(upstream.clock_skew) <= max_age {
        return Ok(auth_time);
    }
    Err(needs_user(request).caused_by("the upstream's auth_time is older than was asked for"))
}
