//! Where the sign-in pages post to.

use crate::authenticators::{self, Flow, password};
use crate::config::Kind;
use crate::context::Cx;
use crate::error::{Code, Result, ensure};
use crate::http::{Method, Params, Response};
use crate::seal::Purpose;
use crate::sign_in::{self, AuthorizationRequest};

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    ensure(
        cx.request.method == Method::Post,
        Code::InvalidRequest,
        "signing in starts at an application, so this page cannot be bookmarked",
    )?;
    let fields = cx.request.params()?;
    let flow: Flow = cx.open_from_browser(Purpose::SignIn, fields.get("flow"))?;
    let request = AuthorizationRequest::check(cx, flow.intent)?;
    let outcome = step(cx, &request, flow.attempts, &fields).await;
    Ok(sign_in::conclude(cx, &request, outcome).await)
}

async fn step(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    attempts: u32,
    fields: &Params,
) -> Result<Response> {
    ensure(!fields.has("cancel"), Code::AccessDenied, "the user cancelled the sign-in")?;
    if fields.has("choose") {
        return authenticators::choose(cx, request, attempts);
    }
    let id = fields.get("password_for").or(fields.get("authenticator"));
    let chosen = authenticators::choices(request).into_iter().find(|one| Some(&*one.id) == id);
    let chosen =
        chosen.ok_or_else(|| Code::InvalidRequest.with("that authenticator is not on offer"))?;
    match &chosen.kind {
        Kind::Password(settings) if fields.has("password_for") => {
            password::Form::new(cx, request, chosen, attempts).submit(settings, fields).await
        }
        _ => authenticators::begin(cx, request, chosen, attempts).await,
    }
}
