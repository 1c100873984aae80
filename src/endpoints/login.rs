//! Where every page of a sign-in posts to. The name of its sealed field says which page it is.

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::login::authenticators::{
    self, Attempt, Flow, Progress, Submission, not_on_offer, steps_of,
};
use crate::login::request::AuthorizationRequest;
use crate::login::sign_in::{self, ConsentQuestion, Resumption, SecondStep};
use crate::runtime::context::Cx;

/// Takes the next step of the sign-in that the posted page carries.
pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    ensure(
        cx.request.method == Method::Post,
        Code::InvalidRequest,
        "signing in starts at an application, so this page cannot be bookmarked",
    )?;
    let fields = cx.request.params()?;
    let fields = &fields;
    let request;
    let outcome = if fields.has("consent") {
        let question = ConsentQuestion::open(cx, fields)?;
        request = provider.resume(cx, question.request.saved.clone()).await?;
        Box::pin(sign_in::submit_consent(cx, &request, &question, fields)).await
    } else if fields.has("step") {
        let step = SecondStep::open(cx, fields)?;
        request = provider.resume(cx, step.saved.clone()).await?;
        Box::pin(sign_in::submit_factor(cx, &request, &step, fields)).await
    } else if fields.has("resume") {
        let resumption = Resumption::open(cx, fields)?;
        request = provider.resume(cx, resumption.saved.clone()).await?;
        Box::pin(sign_in::resume(cx, &request, &resumption)).await
    } else {
        let flow = Flow::open(cx, fields)?;
        request = provider.resume(cx, flow.saved.clone()).await?;
        first_step(provider, cx, &request, &flow, fields).await
    };
    Ok(sign_in::conclude(cx, &request, outcome).await)
}

async fn first_step(
    provider: &Provider,
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    &Flow { attempts, challenge, .. }: &Flow,
    fields: &Params,
) -> Result<Response> {
    ensure(!fields.has("cancel"), Code::AccessDenied, "the user cancelled the sign-in")?;
    if fields.has("choose") {
        return authenticators::choose(cx, request, attempts);
    }
    let id = fields.get("password_for").or(fields.get("authenticator"));
    // Only among the request's own, since the user can edit the form.
    let chosen = request.choices().into_iter().find(|one| Some(&*one.id) == id);
    let by = chosen.ok_or_else(not_on_offer)?;
    let attempt = Attempt { cx, request, by, failures: attempts };
    let (page, began) = (Submission { fields, challenge, guesses: &provider.guesses }, cx.now());
    match steps_of(by)?.submit(attempt, page).await? {
        Progress::Authenticated(login) => sign_in::signed_in(cx, request, *login, began).await,
        Progress::Respond(response) => Ok(response),
    }
}
