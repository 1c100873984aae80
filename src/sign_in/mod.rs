//! From an authorization request to its answer, by way of a session or an authenticator.

mod authorize;
mod callback;
mod identity;
pub mod pushed;
mod request;

pub use callback::Callback;
pub use request::{AuthorizationRequest, Intent, Prompt, carried_params};

use crate::audit::{Details, Event};
use crate::authenticators::{self, envoy};
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::grants::device::Decision;
use crate::http::Response;
use crate::logout::{Cause, end_session};
use crate::pages::{self, Notice};
use crate::sessions::{Login, Session};
use identity::Choice;
use request::Delivery;

/// Answers at once if the user is known, and otherwise asks who they are.
pub async fn start(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    let session = Session::current(cx).await?;
    let verified = envoy::identify(cx, &request.offer)?;
    match identity::choose(cx, request, session.as_ref(), &verified) {
        Some(Choice::Earlier(session, login)) => {
            authorize::finish(cx, request, session, login).await
        }
        Some(Choice::Verified(login)) => Box::pin(signed_in(cx, request, login.clone())).await,
        None => {
            let page = Box::pin(authenticators::prompt(cx, request)).await?;
            if let Some(id) = request.intent.pushed {
                Box::pin(pushed::hold(cx, request.rp, id)).await?;
            }
            Ok(page)
        }
    }
}

/// An authenticator has established who the user is.
///
/// Whatever else Envoy verified of this request joins the session too, as the same person's.
pub async fn signed_in(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    mut login: Login,
) -> Result<Response> {
    let mut logins = envoy::identify(cx, &[])?;
    logins.retain(|other| other.authenticator != login.authenticator);
    login.beside = logins.iter().map(|other| other.subject.clone()).collect();
    logins.insert(0, login.clone());

    let mut current = Session::current(cx).await?;
    if let Some(old) = current.take_if(|old| identity::is_another_user(cx, request, old, &logins)) {
        let cause = Cause { reason: "another user signed in", initiator: None, hinted: None };
        let frames = end_session(cx, old.id, cause).await?;
        request.logout_frames.replace(frames);
    }
    let session = Session::sign_in(cx, current.map(|session| session.id), &logins).await?;
    for Login { subject, authenticator, .. } in &logins {
        let details = Details::of(request.rp).user(subject, Some(session.id));
        cx.audit(Event::SignIn, details.authenticator(authenticator));
    }
    authorize::finish(cx, request, &session, &login).await
}

/// Turns the outcome of any step into the response: every sign-in ends here.
pub async fn conclude(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    outcome: Result<Response>,
) -> Response {
    let response = match outcome {
        Ok(response) => response,
        Err(error) => fail(cx, request, Details::of(request.rp), error, Route::AsConfigured).await,
    };
    // A redirect can load no frames, so a page takes its place.
    match response.location().filter(|_| !request.logout_frames.borrow().is_empty()) {
        Some(next) => {
            let page = pages::notice(&request.page(cx), Notice::Redirecting { next });
            Response { error: response.error, ..page }
        }
        None => response,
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
    if let Some(id) = request.intent.pushed.filter(|_| error.status < 500) {
        // The request has had its answer. If this fails, it expires instead.
        pushed::spend(cx, request.rp, id).await.ok();
    }
    let page = request.page(cx);
    let silent = request.prompt == Prompt::None;
    let to_client = silent || request.rp.redirect_on_error || error.code == Code::LoginRequired;
    match (&request.delivery, route) {
        (_, Route::To(location)) if !silent => {
            Response::redirect(location.to_owned()).reporting(error)
        }
        (Delivery::Redirect(callback), Route::ToClient) => callback.fail(cx, &page, error),
        (Delivery::Redirect(callback), _) if to_client => callback.fail(cx, &page, error),
        _ => pages::error(&page, error),
    }
}
