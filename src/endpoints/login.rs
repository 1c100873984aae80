//! Where the sign-in and consent pages post to.

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::config::AuthenticatorType;
use crate::login::authenticators::password::{self, Submitted};
use crate::login::authenticators::{self, Flow};
use crate::login::request::AuthorizationRequest;
use crate::login::sign_in::{self, Question};
use crate::runtime::context::Cx;

/// Takes the next step of the sign-in that the posted page carries.
pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    ensure(
        cx.request.method == Method::Post,
        Code::InvalidRequest,
        "signing in starts at an application, so this page cannot be bookmarked",
    )?;
    let fields = cx.request.params()?;
    if fields.has("consent") {
        let question = Question::open(cx, &fields)?;
        let request = provider.resume(cx, question.intent.clone()).await?;
        let outcome =
            sign_in::answered(cx, &provider.upstreams, &request, &question, &fields).await;
        return Ok(sign_in::conclude(cx, &request, outcome).await);
    }
    let flow = Flow::open(cx, &fields)?;
    let request = provider.resume(cx, flow.intent).await?;
    let outcome = step(provider, cx, &request, flow.attempts, &fields).await;
    Ok(sign_in::conclude(cx, &request, outcome).await)
}

async fn step(
    provider: &Provider,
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
    let chosen = request.choices().into_iter().find(|one| Some(&*one.id) == id);
    let chosen =
        chosen.ok_or_else(|| Code::InvalidRequest.with("that authenticator is not on offer"))?;
    match &chosen.kind {
        AuthenticatorType::Password(settings) if fields.has("password_for") => {
            let (form, began) = (password::Form::new(cx, request, chosen, attempts), cx.now());
            match form.submit(settings, &provider.guesses, fields).await? {
                Submitted::SignedIn(login) => sign_in::signed_in(cx, request, login, began).await,
                Submitted::Again(page) => Ok(page),
            }
        }
        _ => authenticators::begin(cx, &provider.upstreams, request, chosen, attempts).await,
    }
}
