//! The steps that the endpoints take a sign-in through: start, signed in, answered, and conclude.

use super::authorize;
use super::consent::{self, Question};
use super::failure::{Destination, fail};
use super::identity::{self, Choice};
use crate::base::error::{Code, Error, Result};
use crate::base::http::{Params, Response};
use crate::base::time::Timestamp;
use crate::login::authenticators::oidc::UpstreamCache;
use crate::login::authenticators::{self, envoy, not_signed_in};
use crate::login::callback::Callback;
use crate::login::logout::{Cause, end_session};
use crate::login::pages::{self, Notice};
use crate::login::pushed;
use crate::login::request::AuthorizationRequest;
use crate::oauth::cut_offs::{self, CutOff};
use crate::oauth::logins::Login;
use crate::oauth::session_lists::Name;
use crate::oauth::sessions::Session;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;
use crate::runtime::records;

/// Answers at once if the user is known, and otherwise asks who they are.
pub async fn start(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
) -> Result<Response> {
    let session = Session::current(cx).await?;
    let verified = envoy::identify(cx, &request.offer)?;
    match identity::choose(cx, request, session.as_ref(), &verified) {
        Some(Choice::Earlier(session, login)) => {
            session.note_use(cx).await;
            authorize::finish(cx, request, session, login).await
        }
        Some(Choice::Verified(login)) => {
            Box::pin(signed_in(cx, request, login.clone(), cx.now())).await
        }
        None => {
            let page = Box::pin(authenticators::prompt(cx, upstreams, request)).await?;
            if let Some(id) = request.intent.pushed {
                Box::pin(pushed::hold(cx, request.rp, id)).await?;
            }
            Ok(page)
        }
    }
}

/// An authenticator has established who the user is, by a check that `began` at that time.
///
/// Whatever else Envoy verified of this request joins the session too, as the same person's.
pub async fn signed_in(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    mut login: Login,
    began: Timestamp,
) -> Result<Response> {
    let mut logins = envoy::identify(cx, &[])?;
    logins.retain(|other| other.authenticator != login.authenticator);
    login.beside = logins.iter().map(|other| other.subject.clone()).collect();
    logins.insert(0, login);
    let keys = |login: &Login| {
        Vec::from_iter(login.names().map(Name::key).chain([cut_offs::key(&login.subject)]))
    };
    records::read_ahead(cx, || logins.iter().flat_map(keys).collect()).await?;
    for login in &mut logins {
        let noted = CutOff::for_sign_in(cx, &login.subject, began).await?;
        login.cut_off =
            noted.ok_or_else(|| not_signed_in("the user was cut off while signing in"))?;
    }

    let mut current = Session::current(cx).await?;
    if let Some(old) = current.take_if(|old| identity::is_another_user(cx, request, old, &logins)) {
        let cause = Cause { reason: "another user signed in", initiator: None, hinted: None };
        request.logout_frames.replace(end_session(cx, old.id, cause).await?.frames);
    }
    let session = Session::sign_in(cx, current.map(|session| session.id), &logins).await?;
    for Login { subject, authenticator, .. } in &logins {
        let details = Details::of(request.rp).user(subject, Some(session.id));
        audit::record(cx, Event::SignIn, details.authenticator(authenticator));
    }
    let login = logins.first().ok_or_else(|| Error::internal("there is no login"))?;
    authorize::finish(cx, request, &session, login).await
}

/// The user has pressed a button on the consent page.
pub async fn answered(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
    question: &Question,
    fields: &Params,
) -> Result<Response> {
    let is_allowed = match fields.get("decision") {
        Some("allow") => true,
        Some("deny") => false,
        _ => return Err(Code::InvalidRequest.with("decision must be allow or deny")),
    };
    // The page said that either button leads to the application.
    request.is_agreed.set(true);
    let session = Session::current(cx).await?;
    let asked =
        session.as_ref().and_then(|session| Some((session, question.login(cx, request, session)?)));
    let mut details = Details {
        redirect_uri: consent::callback(request).map(Callback::uri),
        scope: request.scope.member(),
        ..Details::of(request.rp)
    };
    if let Some((session, login)) = asked {
        session.note_consent(cx, &question.shown, is_allowed).await?;
        details = details.user(&login.subject, Some(session.id));
    }
    if !is_allowed {
        let error = Code::AccessDenied.with("the user denied the request");
        return Ok(fail(cx, request, details, error, Destination::ToClient).await);
    }
    // The user has signed out, someone else has signed in, or there is more to agree to by now.
    let Some((session, login)) = asked else { return start(cx, upstreams, request).await };
    audit::record(cx, Event::Consent, details);
    authorize::with_consent(cx, request, session, login).await
}

/// Turns the outcome of any step into the response: every sign-in ends here.
pub async fn conclude(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    outcome: Result<Response>,
) -> Response {
    let response = match outcome {
        Ok(response) => response,
        Err(error) => {
            fail(cx, request, Details::of(request.rp), error, Destination::AsConfigured).await
        }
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
