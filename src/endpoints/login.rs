//! Where every page of a sign-in posts to. The name of its sealed field says which page it is.

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::config::AuthenticatorType;
use crate::login::authenticators::password::{self, Submitted};
use crate::login::authenticators::{self, Flow, passkey};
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
    let (upstreams, fields) = (&provider.upstreams, &fields);
    let request;
    let outcome = if fields.has("consent") {
        let question = ConsentQuestion::open(cx, fields)?;
        request = provider.resume(cx, question.request.intent.clone()).await?;
        Box::pin(sign_in::answered(cx, upstreams, &request, &question, fields)).await
    } else if fields.has("step") {
        let step = SecondStep::open(cx, fields)?;
        request = provider.resume(cx, step.intent.clone()).await?;
        Box::pin(sign_in::stepped(cx, upstreams, &request, &step, fields)).await
    } else if fields.has("resume") {
        let resumption = Resumption::open(cx, fields)?;
        request = provider.resume(cx, resumption.intent.clone()).await?;
        Box::pin(sign_in::resumed(cx, upstreams, &request, &resumption)).await
    } else {
        let flow = Flow::open(cx, fields)?;
        request = provider.resume(cx, flow.intent.clone()).await?;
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
    let chosen = request.choices().into_iter().find(|one| Some(&*one.id) == id);
    let chosen =
        chosen.ok_or_else(|| Code::InvalidRequest.with("that authenticator is not on offer"))?;
    match &chosen.kind {
        AuthenticatorType::Password(settings) if fields.has("password_for") => {
            let (form, began) = (password::Form::new(cx, request, chosen, attempts), cx.now());
            match form.submit(settings, &provider.guesses, fields).await? {
                Submitted::SignedIn(login) => {
                    sign_in::signed_in(cx, &provider.upstreams, request, *login, began).await
                }
                Submitted::Again(page) => Ok(page),
            }
        }
        AuthenticatorType::Passkey(_) if fields.has("credential") => {
            let (posted, began) = (fields.require("credential")?, cx.now());
            match Box::pin(passkey::identify(cx, request, chosen, challenge, posted)).await? {
                Ok(login) => {
                    sign_in::signed_in(cx, &provider.upstreams, request, login, began).await
                }
                Err(why) => authenticators::refuse_passkey(cx, request, attempts, &why),
            }
        }
        _ => authenticators::begin(cx, &provider.upstreams, request, chosen, attempts).await,
    }
}
