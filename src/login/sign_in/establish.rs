//! From a finished sign-in to a session.

use super::identity;
use super::second_step::{AcceptedFactor, PendingLogin, SecondStep};
use crate::base::error::Result;
use crate::base::time::Timestamp;
use crate::login::authenticators::{envoy, not_signed_in};
use crate::login::logout::{LogoutCause, end_session};
use crate::login::request::AuthorizationRequest;
use crate::oauth::cut_offs::CutOff;
use crate::oauth::sessions::{self, Login, Rotation, Session};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;

/// Why a session ends that an upstream's logout is about.
pub const UPSTREAM_LOGOUT: LogoutCause = LogoutCause {
    reason: "the user signed out at the upstream provider",
    initiator: None,
    hinted: None,
};

/// Puts `login` into the browser's session, or a new one. Its check `began` at that time.
pub async fn establish(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    login: Login,
    began: Timestamp,
) -> Result<(Session, Login)> {
    let (login, logins) = with_others(cx, login, began).await?;
    let continued = session_to_join(cx, request, Session::current(cx).await?, &logins).await?;
    let session = Session::sign_in(cx, continued.map(|session| session.id), &logins).await?;
    logins.iter().for_each(|login| audit_sign_in(cx, request, &session, login));
    Ok((session, login))
}

/// Whether the sign-in that `waiting` is for can still be finished. `current` is the browser's session.
///
/// A page must not bring back what has ended while it was open: by a logout, a cut-off or disuse.
pub async fn is_still_pending(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    waiting: &PendingLogin,
    current: Option<&Session>,
) -> Result<bool> {
    let user = &waiting.login;
    match (waiting.session, &waiting.passed) {
        // The first click has replaced the cookie, and the browser may not have heard.
        (Some(id), Some(_)) => Ok(Session::read(cx, id).await?.is_some()),
        (Some(id), None) => {
            let mut present = envoy::identify(cx, &[])?;
            present.push(user.clone());
            Ok(current.is_some_and(|session| {
                let login = session.login_by(&user.authenticator);
                session.id == id
                    && login.is_some_and(|login| login.is_fresh_at(request.rp, cx.now()))
                    && !identity::is_another_user(cx, request, session, &present)
            }))
        }
        (None, passed) => {
            let settled = passed.as_ref().map(|passed| passed.rotation.session);
            let began = waiting.began();
            Ok(!waiting.logout_watch.has_fired(cx, &user.subject, began, settled).await?
                && CutOff::for_sign_in(cx, &user.subject, began).await?.is_some())
        }
    }
}

/// As [`establish`], for a user who has given `step` a right answer. A step-up only adds the factor to
/// the login that the session has. `None` if the session has ended or changed at the last moment.
pub async fn establish_with_factor(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    (step, waiting, accepted): (&SecondStep, PendingLogin, &AcceptedFactor),
    mut current: Option<Session>,
) -> Result<Option<(Session, Login)>> {
    let (began, reserved) = (waiting.began(), waiting.logout_watch.reserved);
    let (user, mut new) = match waiting.session {
        Some(_) => (waiting.login, Vec::new()),
        None => with_others(cx, waiting.login, began).await?,
    };
    new.iter_mut().for_each(|login| login.begin_use(cx.config, cx.now()));
    if waiting.session.is_none() && waiting.passed.is_none() {
        current = session_to_join(cx, request, current, &new).await?;
    }
    let planned = Rotation::plan(cx, current.as_ref(), reserved, &user.subject)?;
    let passed = step.pass(cx, accepted, planned).await?;
    let added = Session::add_factor(cx, passed.rotation, (&user, &new), &passed.proof).await?;
    let Some(session) = added else { return Ok(None) };
    let Some(login) = session.login_by(&user.authenticator).cloned() else { return Ok(None) };
    // The login has joined another session than the reserved one, and is listed there by now. So an
    // upstream's logout either finds it there, or has left its mark before this looks.
    if let Some(id) = reserved.filter(|&id| id != session.id && login.at == user.at)
        && sessions::is_logged_out(cx, id).await?
    {
        Box::pin(end_session(cx, session.id, UPSTREAM_LOGOUT)).await?;
        return Ok(None);
    }
    // For a repeated post too: the first may have been cut short between its write and its event.
    for login in [&login].into_iter().chain(new.iter().skip(1)) {
        audit_sign_in(cx, request, &session, login);
    }
    if new.is_empty() {
        session.note_use(cx).await;
    }
    Ok(Some((session, login)))
}

/// `login` as it is to be kept, and all that join the session: it first, and then whatever else Envoy
/// verified of this request, as the same person's.
async fn with_others(
    cx: &Cx<'_>,
    mut login: Login,
    began: Timestamp,
) -> Result<(Login, Vec<Login>)> {
    let mut logins = envoy::identify(cx, &[])?;
    logins.retain(|other| other.authenticator != login.authenticator);
    login.aliases = logins.iter().map(|other| other.subject.clone()).collect();
    cx.store().prefetch(|| logins.iter().chain([&login]).flat_map(Login::keys).collect()).await?;
    for login in logins.iter_mut().chain([&mut login]) {
        let noted = CutOff::for_sign_in(cx, &login.subject, began).await?;
        login.cut_off =
            noted.ok_or_else(|| not_signed_in("the user was cut off while signing in"))?;
    }
    logins.insert(0, login.clone());
    Ok((login, logins))
}

/// The session that `logins` are to join. If the browser's is another user's, it is ended.
async fn session_to_join(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    mut current: Option<Session>,
    logins: &[Login],
) -> Result<Option<Session>> {
    // Or the next user of a shared computer would inherit the last one's applications.
    if let Some(old) = current.take_if(|old| identity::is_another_user(cx, request, old, logins)) {
        let cause = LogoutCause { reason: "another user signed in", initiator: None, hinted: None };
        request.logout_frames.replace(end_session(cx, old.id, cause).await?.frames);
    }
    Ok(current)
}

fn audit_sign_in(cx: &Cx, request: &AuthorizationRequest, session: &Session, login: &Login) {
    let amr = login.method.as_ref().map_or(&[][..], |method| &method.amr);
    let details = Details { amr, ..Details::of(request.rp) }.user(&login.subject, Some(session.id));
    audit::record(cx, Event::SignIn, details.authenticator(&login.authenticator));
}
