//! The authorization endpoint (OpenID Connect Core §3.1.2).

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::config::Rp;
use crate::login::pages::{self, Page};
use crate::login::request::{AuthorizationRequest, SavedRequest, params_to_keep};
use crate::login::response::Callback;
use crate::login::{pushed, sign_in};
use crate::runtime::context::Cx;

/// Checks an authorization request, and starts the sign-in. An error from here is shown on a page,
/// since the redirect URI is not known to be the client's.
pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.raw_params()?;
    params.reject_repeat("client_id")?;
    let rp = provider.clients.find(cx, params.require("client_id")?).await;
    // A page is no place for a 401, which asks for credentials.
    let rp =
        rp.map_err(|error| if error.status == 401 { error.with_status(400) } else { error })?;

    let request = match params.get("request_uri").filter(|uri| uri.starts_with(pushed::PREFIX)) {
        // What was pushed is the whole request (RFC 9126 §4).
        Some(uri) => {
            params.reject_repeat("request_uri")?;
            AuthorizationRequest::check(
                cx,
                &provider.theme,
                rp,
                Box::pin(pushed::open(cx, rp, uri)).await?,
            )?
        }
        None => {
            let callback = callback(rp, &params)?;
            let kept = params_to_keep(&params)?;
            // From here on the redirect URI is known to be the client's, so errors go to it.
            match check(provider, cx, rp, &params, kept) {
                Ok(request) => request,
                // Unless it is a stranger's, where no user has agreed to go (RFC 9700 §4.11.2).
                Err(error) if rp.self_registered.is_some() => return Err(error),
                Err(error) => {
                    return Ok(callback.fail(
                        cx,
                        &Page::new(cx, &provider.theme, params.get("ui_locales")),
                        error,
                    ));
                }
            }
        }
    };
    // A link checker learns that the request is good, and no one is signed in.
    if cx.request.method == Method::Head {
        return Ok(pages::head_only());
    }
    let outcome = sign_in::start(cx, &request).await;
    Ok(sign_in::conclude(cx, &request, outcome).await)
}

fn callback(rp: &Rp, params: &Params) -> Result<Callback> {
    if !params.has("redirect_uri") {
        // It may be inside a request object, which is then the thing to name.
        AuthorizationRequest::refuse_unsupported(params)?;
    }
    Callback::read(rp, params)
}

fn check<'a>(
    provider: &'a Provider,
    cx: &Cx<'a>,
    rp: &'a Rp,
    params: &Params,
    kept: Params,
) -> Result<AuthorizationRequest<'a>> {
    // Or whoever can edit the URL would just not push (RFC 9126 §4, §6).
    ensure(
        !rp.requires_par,
        Code::InvalidRequest,
        "this client must push its requests to the pushed authorization request endpoint",
    )?;
    AuthorizationRequest::check(cx, &provider.theme, rp, SavedRequest::new(cx, rp, params, kept)?)
}
