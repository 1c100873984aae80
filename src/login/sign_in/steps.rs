//! The steps that the endpoints take a sign-in through: one for each page, and `conclude` after any.

use super::authorize;
use super::consent::{self, ConsentQuestion};
use super::establish::{establish, establish_with_factor, is_still_pending};
use super::failure::{Destination, fail};
use super::identity::{self, Choice};
use super::resumption::Resumption;
use super::second_step::{self, FactorOutcome, FactorTask, SecondStep};
use crate::base::crypto::Purpose;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Params, Response};
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::login::authenticators::{self, envoy};
use crate::login::factors::EnrolledFactors;
use crate::login::pages::{self, Notice};
use crate::login::pushed;
use crate::login::request::{AccountUse, AuthorizationRequest, Prompt};
use crate::login::response::Callback;
use crate::oauth::device::DeviceRef;
use crate::oauth::sessions::{Login, Session};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// Answers at once if the user is known, and otherwise asks who they are.
pub async fn start(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    let session = Session::current(cx).await?;
    let verified = envoy::identify(cx, &request.offer)?;
    let mut anew = None;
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
            let anew = anew.insert(Box::new(request.with_recent_sign_in(cx)?));
            if let Some(Choice::Verified(login)) =
                identity::choose(cx, anew, Some(session), &verified)
            {
                return Box::pin(signed_in(cx, request, login.clone(), cx.now())).await;
            }
        }
        Some(Choice::Verified(login)) => {
            return Box::pin(signed_in(cx, request, login.clone(), cx.now())).await;
        }
        None => {}
    }
    let request = anew.as_deref().unwrap_or(request);
    let page = Box::pin(authenticators::prompt(cx, request)).await?;
    Box::pin(pushed::keep_open(cx, request)).await?;
    Ok(page)
}

/// The login that the account page is to act for, if the browser has one that will do.
pub async fn account_login(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
) -> Result<Option<(Session, Login)>> {
    let session = Session::current(cx).await?;
    let verified = envoy::identify(cx, &request.offer)?;
    // A recent one if there is any, so that the page shows the login that its buttons would act for.
    let requests = [&request.with_recent_sign_in(cx)?, request];
    Ok(requests.into_iter().find_map(|request| {
        match identity::choose(cx, request, session.as_ref(), &verified)? {
            Choice::Earlier(session, login) if !request.needs_mfa || login.is_mfa() => {
                Some((session.clone(), login.clone()))
            }
            _ => None,
        }
    }))
}

/// An authenticator has established who the user is, by a check that `began` at that time. They get
/// a session, unless a second factor is due first.
pub async fn signed_in(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    login: Login,
    began: Timestamp,
) -> Result<Response> {
    // An upstream can answer from a session that is weeks old.
    let factors = cx.config.factors.as_ref();
    let is_old = factors.is_some_and(|factors| !login.is_within(factors.recent_sign_in, cx.now()));
    if is_old && request.saved.account == Some(AccountUse::Change) {
        return Err(not_recent());
    }
    // A user who has a factor is asked for it whether or not the application needs it. Otherwise
    // their password alone would still make a session.
    let by = cx.config.authenticators.iter().find(|one| one.id == login.authenticator);
    let is_enough = by.is_some_and(|by| by.mechanism.skips_second_step());
    if factors.is_some() && (!is_enough || lacks_factor(request, &login)) {
        let enrolled = Box::pin(EnrolledFactors::open(cx, request.rp, &login.subject)).await?;
        if !enrolled.is_empty() || request.needs_mfa && !login.is_mfa() {
            if enrolled.is_empty() && is_old && request.prompt != Prompt::None {
                return Box::pin(sign_in_again(cx, request, &login)).await;
            }
            let task = if enrolled.is_empty() { FactorTask::Enrol } else { FactorTask::Verify };
            return Box::pin(ask_for_factor(
                cx,
                request,
                &enrolled,
                task,
                (login.clone(), began, None),
            ))
            .await;
        }
    }
    if request.needs_mfa && !login.is_mfa() {
        // RFC 9470 §5, so that the client does not take the user round again.
        let code = match request.is_step_up_by_client(cx) {
            true => Code::UnmetAuthenticationRequirements,
            false => Code::AccessDenied,
        };
        return Err(code
            .with("this needs a sign-in with a second factor")
            .caused_by("the upstream's amr and acr do not meet counts_as_mfa"));
    }
    let (session, login) = establish(cx, request, login, began).await?;
    authorize::finish(cx, request, &session, &login).await
}

/// Sends the user back to `login`'s upstream with a `max_age`, unless that has been tried.
async fn sign_in_again(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    login: &Login,
) -> Result<Response> {
    let by = request.offer.iter().find(|one| one.id == login.authenticator);
    // Once only, or an upstream that ignores `max_age` would send the browser round for ever.
    let by = by.filter(|_| !request.saved.needs_recent).ok_or_else(not_recent)?;
    let request = request.with_recent_sign_in(cx)?;
    authenticators::begin(cx, &request, by, 0).await
}

fn not_recent() -> Error {
    Code::AccessDenied
        .with(
            "adding or changing a second factor needs a recent sign-in, and the upstream provider \
             answered with an old one; sign out there, and try again",
        )
        .caused_by("the upstream's auth_time is older than recent_sign_in, despite max_age")
}

/// The user has posted the page that asks for a second factor, or enrols one.
pub async fn submit_factor(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    step: &SecondStep,
    fields: &Params,
) -> Result<Response> {
    if fields.has("cancel") && request.saved.account.is_some() {
        return Ok(Response::redirect(cx.config.site.url(Endpoint::Account)));
    }
    ensure(!fields.has("cancel"), Code::AccessDenied, "the user cancelled the sign-in")?;
    // In this order: a post replaces the cookie only after it has noted that in the pending login.
    let current = Session::current(cx).await?;
    let waiting = step.waiting(cx).await?;
    if !is_still_pending(cx, request, &waiting, current.as_ref()).await? {
        return start_again(cx, request).await;
    }
    let accepted = match step.answer(cx, request, &waiting, fields).await? {
        FactorOutcome::Right(accepted) => accepted,
        FactorOutcome::Again(page) => return Ok(page),
    };

    let established =
        establish_with_factor(cx, request, (step, waiting, &accepted), current).await?;
    let Some((session, login)) = established else { return start_again(cx, request).await };
    let Some((set, codes)) = &accepted.recovery else {
        return authorize::finish(cx, request, &session, &login).await;
    };
    let resumption = browser::seal(cx, Purpose::Resumption, &Resumption::of(request, &login))?;
    set.note_shown(cx).await?;
    Ok(pages::recovery_codes(&request.page(cx), codes, Some(&resumption)))
}

/// A posted page no longer serves the user whom it was shown to, so its request begins anew.
async fn start_again(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<Response> {
    match &request.saved.device {
        // Whoever is signed in by now has not agreed to connect it.
        Some(device) => confirm_device(cx, request, device),
        None => start(cx, request).await,
    }
}

/// The page that asks whether to connect a device. Even a signed-in user is asked, since a stranger may
/// have sent them the link (RFC 8628 §5.4).
pub fn confirm_device(
    cx: &Cx,
    request: &AuthorizationRequest,
    device: &DeviceRef,
) -> Result<Response> {
    let flow = browser::seal(cx, Purpose::DeviceConfirmation, &request.saved)?;
    let code = device.user_code.display();
    Ok(pages::confirm_device(&request.page(cx), request.rp, &flow, &code, &request.scope))
}

/// The user has read their recovery codes, and the request that they came with goes on.
pub async fn resume(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    resumption: &Resumption,
) -> Result<Response> {
    let session = Session::current(cx).await?;
    match session
        .as_ref()
        .and_then(|session| Some((session, resumption.login(cx, request, session)?)))
    {
        Some((session, login)) => authorize::finish(cx, request, session, login).await,
        None => start_again(cx, request).await,
    }
}

/// Whether the request needs a second factor, or takes one if the user has it, and `login` had none.
fn lacks_factor(request: &AuthorizationRequest, login: &Login) -> bool {
    !login.is_mfa() && (request.needs_mfa || request.saved.account == Some(AccountUse::Change))
}

/// Asks a signed-in user for their factor alone. `None` if they have none, and their sign-in is too
/// old to enrol one with: a stolen cookie must not be enough for that.
async fn step_up(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Option<Response>> {
    let enrolled = EnrolledFactors::open(cx, request.rp, &login.subject).await?;
    let recent = enrolled.settings.recent_sign_in;
    let task = match enrolled.is_empty() {
        false => FactorTask::Verify,
        true if !request.needs_mfa => {
            return authorize::finish(cx, request, session, login).await.map(Some);
        }
        true if login.is_within(recent, cx.now()) => FactorTask::Enrol,
        true => return Ok(None),
    };
    ask_for_factor(cx, request, &enrolled, task, (login.clone(), cx.now(), Some(session.id)))
        .await
        .map(Some)
}

/// The page of the second step, for a login, the time at which its check began, and its session.
pub async fn ask_for_factor(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    enrolled: &EnrolledFactors<'_>,
    task: FactorTask,
    user: (Login, Timestamp, Option<Id>),
) -> Result<Response> {
    ensure(
        request.prompt != Prompt::None,
        Code::LoginRequired,
        "a second factor is needed, and prompt=none allows no page",
    )?;
    pushed::keep_open(cx, request).await?;
    second_step::begin(cx, request, enrolled, task, user).await
}

/// The user has pressed a button on the consent page.
pub async fn submit_consent(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    question: &ConsentQuestion,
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
    let Some((session, login)) = asked else { return start_again(cx, request).await };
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
