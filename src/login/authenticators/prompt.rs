//! Asking a user who they are: a choice of authenticators, or the first step of one.

use super::flow::Flow;
use super::oidc::{self, UpstreamCache};
use super::vouch::not_signed_in;
use super::{oauth2, passkey, password};
use crate::base::error::{Code, Result};
use crate::base::http::Response;
use crate::config::{Authenticator, AuthenticatorType};
use crate::login::pages::{self, Alert};
use crate::login::request::{AuthorizationRequest, Prompt};
use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;

/// Asks the user to sign in, with a choice if there is one.
pub async fn prompt(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
) -> Result<Response> {
    let silent = request.prompt == Prompt::None;
    // In another site's frame, the cookie that waits for an upstream's answer would not be kept.
    let in_foreign_frame = cx.request.header("sec-fetch-dest") == Some("iframe")
        && cx.request.header("sec-fetch-site") == Some("cross-site");
    match request.first_choices().as_slice() {
        // An upstream may have a session of its own.
        [only]
            if !silent
                || (matches!(only.kind, AuthenticatorType::Oidc(_)) && !in_foreign_frame) =>
        {
            begin(cx, upstreams, request, only, 0).await
        }
        _ if silent => {
            Err(Code::LoginRequired.with("the user must sign in, and prompt=none allows no page"))
        }
        [] => {
            Err(not_signed_in("Envoy verified no identity, and no other authenticator is on offer"))
        }
        _ => choose(cx, request, 0),
    }
}

/// The page on which the user picks an authenticator.
pub fn choose(cx: &Cx, request: &AuthorizationRequest, attempts: u32) -> Result<Response> {
    let (flow, _) = Flow::seal(cx, request, attempts)?;
    Ok(pages::chooser(&request.page(cx), request.rp, &flow, &request.choices()))
}

/// The page that a refused passkey came from, with what was wrong.
pub fn refuse_passkey(
    cx: &Cx,
    request: &AuthorizationRequest,
    attempts: u32,
    why: &str,
) -> Result<Response> {
    let error = not_signed_in(format_args!("the passkey is refused: {why}"));
    audit::denial(cx, Details::of(request.rp), &error);
    let alert = Some(Alert::WrongPasskey);
    let page = match request.first_choices()[..] {
        [only] if !only.is_passkey() => {
            password::Form::new(cx, request, only, attempts).show(alert)
        }
        _ => passkey::show(cx, request, attempts, alert),
    };
    Ok(page?.reporting(error))
}

/// The first step of the `chosen` authenticator: its form, or the redirect to its upstream.
pub async fn begin(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
    chosen: &Authenticator,
    attempts: u32,
) -> Result<Response> {
    match &chosen.kind {
        AuthenticatorType::Oidc(settings) => {
            oidc::redirect(cx, request, oidc::Upstream { by: chosen, settings, cache: upstreams })
                .await
        }
        AuthenticatorType::OAuth2(settings) => oauth2::redirect(cx, request, chosen, settings),
        AuthenticatorType::Passkey(_) => passkey::show(cx, request, attempts, None),
        _ => password::Form::new(cx, request, chosen, attempts).show(None),
    }
}
