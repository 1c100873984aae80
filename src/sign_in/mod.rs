//! From an authorization request to its answer, by way of a session or an authenticator.

mod authorize;
mod callback;
pub mod pushed;
mod request;

pub use callback::Callback;
pub use request::{AuthorizationRequest, Intent, Prompt, carried_params};

use crate::audit::{Details, Event};
use crate::authenticators::{self, Identity};
use crate::config::Authenticator;
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::grants::device::Decision;
use crate::http::Response;
use crate::pages;
use crate::sessions::{Login, Session};
use request::Delivery;

/// Answers at once if the user is known, and otherwise asks who they are.
pub async fn start(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    let session = Session::current(cx).await?;
    let verified = authenticators::envoy::identify(cx, request)?;

    // What Envoy verified of this very request outranks a cookie.
    let agrees = |login: &&Login| {
        verified.as_ref().is_none_or(|(authenticator, identity)| {
            login.subject == identity.subject
                && (login.authenticator != authenticator.id
                    || login.properties == identity.properties)
        })
    };
    if let Some(session) = &session
        && let Some(login) =
            session.logins.iter().filter(agrees).find(|login| request.accepts(cx, session, login))
    {
        return authorize::finish(cx, request, session, login).await;
    }
    match verified {
        Some((authenticator, identity)) if request.offers(cx, &authenticator.id) => {
            Box::pin(signed_in(cx, request, authenticator, identity)).await
        }
        _ => Box::pin(authenticators::prompt(cx, request)).await,
    }
}

/// An authenticator has established who the user is.
pub async fn signed_in(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    authenticator: &Authenticator,
    identity: Identity,
) -> Result<Response> {
    let login = Login {
        authenticator: authenticator.id.clone(),
        subject: identity.subject,
        at: cx.now(),
        auth_time: identity.auth_time,
        properties: identity.properties,
    };
    let session = Session::sign_in(cx, request.rp, Session::current(cx).await?, &login).await?;
    let details = Details::of(request.rp).user(&login.subject, Some(session.id));
    cx.audit(Event::SignIn, details.authenticator(&authenticator.id));
    authorize::finish(cx, request, &session, &login).await
}

/// Turns the outcome of any step into the response: every failed sign-in ends here.
pub async fn conclude(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    outcome: Result<Response>,
) -> Response {
    match outcome {
        Ok(response) => response,
        Err(error) => fail(cx, request, Details::of(request.rp), error, Route::AsConfigured).await,
    }
}

/// Where a failure is told.
enum Route<'a> {
    /// To the application or on a page, as `redirect_on_error` says.
    AsConfigured,
    ToClient,
    To(&'a str),
}

async fn fail(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    details: Details<'_>,
    error: Error,
    route: Route<'_>,
) -> Response {
    cx.audit_denial(details, &error);
    if let (Delivery::Device(device), Code::AccessDenied) = (&request.delivery, error.code) {
        // So that the device stops polling. If this fails, its code expires instead.
        device.decide(cx, Decision::Denied).await.ok();
    }
    let silent = request.prompt == Prompt::None;
    let to_client = silent || request.rp.redirect_on_error || error.code == Code::LoginRequired;
    match (&request.delivery, route) {
        (_, Route::To(location)) if !silent => {
            Response::redirect(location.to_owned()).reporting(error)
        }
        (Delivery::Redirect(callback), Route::ToClient) => callback.fail(cx, error),
        (Delivery::Redirect(callback), _) if to_client => callback.fail(cx, error),
        _ => pages::error(&request.page(cx), error),
    }
}
