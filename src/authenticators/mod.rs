//! The ways of establishing who a user is.

pub mod envoy;
pub mod oidc;
pub mod password;

use serde::{Deserialize, Serialize};

use crate::claims::is_subject;
use crate::codec::Object;
use crate::config::{Authenticator, Kind};
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::http::Response;
use crate::pages;
use crate::seal::Purpose;
use crate::sessions::{Login, SignInMethod};
use crate::sign_in::{AuthorizationRequest, Intent, Prompt};
use crate::time::Timestamp;

/// A sign-in in progress, as the `flow` field of its page holds it.
#[derive(Serialize, Deserialize)]
pub struct Flow {
    pub intent: Intent,
    /// Wrong passwords so far. An older page has fewer, so it is the throttle that stops guessing.
    pub attempts: u32,
}

/// The user whom `by` calls `name`, with its prefix, and kept out of the other authenticators' subjects.
fn login(
    cx: &Cx,
    by: &Authenticator,
    name: &str,
    auth_time: Option<Timestamp>,
    properties: Object,
) -> Result<Login> {
    let subject = [by.subject_prefix.as_deref().unwrap_or_default(), name].concat();
    if let Some(other) = cx.config.other_owner(&subject, by) {
        return Err(not_signed_in(format_args!(
            "{} gave a subject with the prefix of {}",
            by.id, other.id
        )));
    }
    if !is_subject(&subject) {
        return Err(not_signed_in(format_args!(
            "{} gave a subject that is over 255 bytes, or not one line",
            by.id
        )));
    }
    let (authenticator, method) = (by.id.clone(), Some(SignInMethod::of(by)));
    Ok(Login {
        authenticator,
        subject,
        at: cx.now(),
        auth_time,
        properties,
        method,
        beside: Vec::new(),
    })
}

/// Asks the user to sign in, with a choice if there is one.
pub async fn prompt(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    let silent = request.prompt == Prompt::None;
    // In another site's frame, the cookie that waits for an upstream's answer would not be kept.
    let in_foreign_frame = cx.request.header("sec-fetch-dest") == Some("iframe")
        && cx.request.header("sec-fetch-site") == Some("cross-site");
    match choices(request).as_slice() {
        // An upstream may have a session of its own.
        [only] if !silent || (matches!(only.kind, Kind::Oidc(_)) && !in_foreign_frame) => {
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

pub fn choose(cx: &Cx, request: &AuthorizationRequest, attempts: u32) -> Result<Response> {
    let flow = seal_flow(cx, request, attempts)?;
    Ok(pages::chooser(&request.page(cx), request.rp, &flow, &choices(request)))
}

pub async fn begin(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    chosen: &Authenticator,
    attempts: u32,
) -> Result<Response> {
    match &chosen.kind {
        Kind::Oidc(settings) => {
            oidc::redirect(cx, request, oidc::Upstream { by: chosen, settings }).await
        }
        _ => password::Form::new(cx, request, chosen, attempts).show(None),
    }
}

/// The authenticators that a user can act on.
pub fn choices<'a>(request: &AuthorizationRequest<'a>) -> Vec<&'a Authenticator> {
    request.offer.iter().copied().filter(|one| !matches!(one.kind, Kind::Envoy(_))).collect()
}

fn seal_flow(cx: &Cx, request: &AuthorizationRequest, attempts: u32) -> Result<String> {
    let intent = request.intent.clone();
    cx.seal_for_browser(Purpose::SignIn, &Flow { intent, attempts })
}

fn not_signed_in(cause: impl std::fmt::Display) -> Error {
    Code::AccessDenied.with("the user could not be signed in").caused_by(cause)
}
