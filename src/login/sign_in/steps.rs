//! The steps that the endpoints take a sign-in through: one for each page, and `conclude` after any.

use super::authorize;
use super::consent::{self, Question};
use super::establish::establish;
use super::failure::{Destination, fail};
use super::identity::{self, Choice};
use super::resumption::Resumption;
use super::second_step::{self, Answered, Step, Task};
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Params, Response};
use crate::base::id::Id;
use crate::base::seal::Purpose;
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::login::authenticators::oidc::UpstreamCache;
use crate::login::authenticators::{self, envoy};
use crate::login::callback::Callback;
use crate::login::factors::Vault;
use crate::login::pages::{self, Notice};
use crate::login::pushed;
use crate::login::request::{AccountUse, AuthorizationRequest, Prompt};
use crate::oauth::cut_offs::CutOff;
use crate::oauth::logins::Login;
use crate::oauth::sessions::Session;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::browser;
use crate::runtime::context::Cx;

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
            if !lacks_factor(request, login) {
                return authorize::finish(cx, request, session, login).await;
            }
            if let Some(response) = Box::pin(step_up(cx, request, session, login)).await? {
                return Ok(response);
            }
            // To enrol, the user must sign in anew. Envoy's word is always new.
            if let Some(Choice::Verified(login)) =
                identity::choose(cx, request, Some(session), &verified)
            {
                return Box::pin(signed_in(cx, request, login.clone(), cx.now())).await;
            }
        }
        Some(Choice::Verified(login)) => {
            return Box::pin(signed_in(cx, request, login.clone(), cx.now())).await;
        }
        None => {}
    }
    let page = Box::pin(authenticators::prompt(cx, upstreams, request)).await?;
    Box::pin(pushed::hold(cx, request)).await?;
    Ok(page)
}

/// The login that the account page is to act for, if the browser has one that will do.
pub async fn account_login(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
) -> Result<Option<(Session, Login)>> {
    let session = Session::current(cx).await?;
    let verified = envoy::identify(cx, &request.offer)?;
    Ok(match identity::choose(cx, request, session.as_ref(), &verified) {
        Some(Choice::Earlier(session, login)) if !request.needs_mfa || login.is_mfa() => {
            Some((session.clone(), login.clone()))
        }
        _ => None,
    })
}

/// An authenticator has established who the user is, by a check that `began` at that time. They get
/// a session, unless a second factor is due first.
pub async fn signed_in(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    login: Login,
    began: Timestamp,
) -> Result<Response> {
    if cx.config.factors.is_some() && (login.is_by("password") || lacks_factor(request, &login)) {
        let vault = Box::pin(Vault::open(cx, request.rp, &login.subject)).await?;
        if !vault.is_empty() || request.needs_mfa && !login.is_mfa() {
            let task = if vault.is_empty() { Task::Enrol } else { Task::Verify };
            return Box::pin(ask(cx, request, &vault, task, (login.clone(), began, None))).await;
        }
    }
    if request.needs_mfa && !login.is_mfa() {
        return Err(Code::AccessDenied
            .with("this needs a sign-in with a second factor")
            .caused_by("the upstream's amr and acr do not meet counts_as_mfa"));
    }
    let (session, login) = establish(cx, request, login, began).await?;
    authorize::finish(cx, request, &session, &login).await
}

/// The user has posted the page that asks for a second factor, or enrols one.
pub async fn stepped(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
    step: &Step,
    fields: &Params,
) -> Result<Response> {
    if fields.has("cancel") && request.intent.account.is_some() {
        return Ok(Response::redirect(cx.config.site.url(Endpoint::Account)));
    }
    ensure(!fields.has("cancel"), Code::AccessDenied, "the user cancelled the sign-in")?;
    let waiting = step.waiting(cx).await?;
    // A page must not bring back a session that has ended while it was open, nor outlast a cut-off.
    let has_ended = match waiting.session {
        Some(id) => Session::current(cx).await?.is_none_or(|session| session.id != id),
        None => CutOff::for_sign_in(cx, &waiting.login.subject, waiting.began).await?.is_none(),
    };
    if has_ended {
        return start(cx, upstreams, request).await;
    }
    let (waiting, recovery_codes) = match step.answer(cx, request, waiting, fields).await? {
        Answered::Passed(waiting, recovery_codes) => (waiting, recovery_codes),
        Answered::Again(page) => return Ok(page),
    };
    let (session, login) = establish(cx, request, waiting.login, waiting.began).await?;
    if recovery_codes.is_empty() {
        return authorize::finish(cx, request, &session, &login).await;
    }
    let resumption = browser::seal(cx, Purpose::Resumption, &Resumption::of(request, &login))?;
    Ok(pages::recovery_codes(&request.page(cx), &recovery_codes, Some(&resumption)))
}

/// The user has read their recovery codes, and the request that they came with goes on.
pub async fn resumed(
    cx: &Cx<'_>,
    upstreams: &UpstreamCache,
    request: &AuthorizationRequest<'_>,
    resumption: &Resumption,
) -> Result<Response> {
    let session = Session::current(cx).await?;
    match session
        .as_ref()
        .and_then(|session| Some((session, resumption.login(cx, request, session)?)))
    {
        Some((session, login)) => authorize::finish(cx, request, session, login).await,
        None => start(cx, upstreams, request).await,
    }
}

/// Whether the request needs a second factor, or takes one if the user has it, and `login` had none.
fn lacks_factor(request: &AuthorizationRequest, login: &Login) -> bool {
    !login.is_mfa() && (request.needs_mfa || request.intent.account == Some(AccountUse::Change))
}

/// Asks a signed-in user for their factor alone. `None` if they have none, and their sign-in is too
/// old to enrol one with: a stolen cookie must not be enough for that.
async fn step_up(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Option<Response>> {
    let vault = Vault::open(cx, request.rp, &login.subject).await?;
    let recent = vault.settings.recent_sign_in;
    let task = match vault.is_empty() {
        false => Task::Verify,
        true if !request.needs_mfa => {
            return authorize::finish(cx, request, session, login).await.map(Some);
        }
        true if login.is_within(recent, cx.now()) => Task::Enrol,
        true => {
            request.recent.set(Some(recent));
            return Ok(None);
        }
    };
    ask(cx, request, &vault, task, (login.clone(), cx.now(), Some(session.id))).await.map(Some)
}

/// The page of the second step, for a login, the time at which its check began, and its session.
pub async fn ask(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    vault: &Vault<'_>,
    task: Task,
    user: (Login, Timestamp, Option<Id>),
) -> Result<Response> {
    ensure(
        request.prompt != Prompt::None,
        Code::LoginRequired,
        "a second factor is needed, and prompt=none allows no page",
    )?;
    pushed::hold(cx, request).await?;
    second_step::begin(cx, request, vault, task, user).await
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
