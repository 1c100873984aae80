//! Asking a user who they are: a choice of authenticators, or the first step of one.

use super::flow::Flow;
use super::interface::Attempt;
use super::types::steps_of;
use super::user::not_signed_in;
use crate::base::error::{Code, Result};
use crate::base::http::Response;
use crate::config::Authenticator;
use crate::login::pages;
use crate::login::request::{AuthorizationRequest, Prompt};
use crate::runtime::context::Cx;

/// Asks the user to sign in, with a choice if there is one.
pub async fn prompt(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    let silent = request.prompt == Prompt::None;
    // In another site's frame, the cookie that waits for an upstream's answer would not be kept.
    let in_foreign_frame = cx.request.header("sec-fetch-dest") == Some("iframe")
        && cx.request.header("sec-fetch-site") == Some("cross-site");
    match request.first_choices().as_slice() {
        // An upstream may have a session of its own.
        [only] if !silent || (steps_of(only)?.can_be_silent() && !in_foreign_frame) => {
            begin(cx, request, only, 0).await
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
pub fn choose(cx: &Cx, request: &AuthorizationRequest, failures: u32) -> Result<Response> {
    let (flow, _) = Flow::seal(cx, request, failures)?;
    Ok(pages::chooser(&request.page(cx), request.rp, &flow, &request.choices()))
}

/// The first step of the authenticator `by`, after so many `failures` of a password.
pub async fn begin(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    by: &Authenticator,
    failures: u32,
) -> Result<Response> {
    steps_of(by)?.begin(Attempt { cx, request, by, failures }).await
}
