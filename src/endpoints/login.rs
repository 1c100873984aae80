//! Where every page of a sign-in posts to. The name of its sealed field says which page it is.

use super::provider::Provider;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::login::authenticators::{
    self, Attempt, Flow, Progress, Submission, not_on_offer, steps_of,
};
use crate::login::request::{AuthorizationRequest, SavedRequest};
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
    let resume = async |saved: &SavedRequest, field| {
        Ok::<_, Error>(provider.resume(cx, saved.clone()).await?.posted_in(fields.get(field)))
    };
    let request;
    let outcome = if fields.has("consent") {
        let question = ConsentQuestion::open(cx, fields)?;
        request = resume(&question.request.saved, "consent").await?;
        Box::pin(sign_in::submit_consent(cx, &request, &question, fields)).await
    } else if fields.has("step") {
        let step = SecondStep::open(cx, fields)?;
        request = resume(&step.saved, "step").await?;
        Box::pin(sign_in::submit_factor(cx, &request, &step, fields)).await
    } else if fields.has("resume") {
        let resumption = Resumption::open(cx, fields)?;
        request = resume(&resumption.saved, "resume").await?;
        Box::pin(sign_in::resume(cx, &request, &resumption)).await
    } else {
        let flow = Flow::open(cx, fields)?;
        request = resume(&flow.saved, "flow").await?;
        first_step(provider, cx, &request, &flow, fields).await
    };
    Ok(sign_in::conclude(cx, &request, outcome).await)
}

async fn first_step(
    provider: &Provider,
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    &Flow { failures, challenge, .. }: &Flow,
    fields: &Params,
) -> Result<Response> {
    ensure(!fields.has("cancel"), Code::AccessDenied, "the user cancelled the sign-in")?;
    if fields.has("choose") {
        return authenticators::choose(cx, request, failures);
    }
    let id = fields.get("password_for").or(fields.get("authenticator"));
    // Only among the request's own, since the user can edit the form.
    let chosen = request.choices().into_iter().find(|one| Some(&*one.id) == id);
    let by = chosen.ok_or_else(not_on_offer)?;
    let attempt = Attempt { cx, request, by, failures };
    let (page, began) = (Submission { fields, challenge, guesses: &provider.guesses }, cx.now());
    match steps_of(by)?.submit(attempt, page).await? {
        Progress::Authenticated(login) => sign_in::signed_in(cx, request, *login, began).await,
        Progress::Respond(response) => Ok(response),
    }
}
