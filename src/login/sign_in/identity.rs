//! Who is at the browser, when a session and a request can each name several users.
//!
//! Authenticators name one person differently: `edge:alice` in a JWT may be `alice` with a password.
//! The provider takes two subjects for one person if they came in one request, or if an application
//! asked for the second on top of the first, with `acr_values`. Otherwise a new subject is a new user.

use crate::login::request::AuthorizationRequest;
use crate::oauth::sessions::{Login, Session};
use crate::runtime::context::Cx;

/// The login to answer a request with.
pub enum Choice<'a> {
    /// One that the session has.
    Earlier(&'a Session, &'a Login),
    /// One that Envoy verified of this request, and the session is yet to be told of.
    Verified(&'a Login),
}

/// `verified` is what Envoy verified of this request, which outranks a cookie.
pub fn choose<'a>(
    cx: &Cx,
    request: &AuthorizationRequest,
    session: Option<&'a Session>,
    verified: &'a [Login],
) -> Option<Choice<'a>> {
    let mut fresh: Vec<_> =
        verified.iter().filter(|login| request.rank_of(&login.authenticator).is_some()).collect();
    fresh.sort_by_key(|login| request.rank_of(&login.authenticator));
    let with_subject = |subject: Option<&str>| {
        let fits = |login: &&Login| subject.is_none_or(|subject| login.subject == subject);
        let earlier = session.and_then(|session| {
            let usable = |login: &&Login| {
                agrees(cx, request, session, login, verified) && request.accepts(cx, session, login)
            };
            // The first, unless a later one saves the user a second factor.
            let logins = session.logins.iter().filter(fits).filter(usable);
            Some(Choice::Earlier(
                session,
                logins.min_by_key(|login| request.needs_mfa && !login.is_mfa())?,
            ))
        });
        earlier.or_else(|| fresh.iter().copied().find(fits).map(Choice::Verified))
    };
    // An application keeps the user that it has, unless Envoy verified someone who may be another.
    let lead = fresh.first().map(|login| &*login.subject);
    let present = session.and_then(|session| {
        let subject = session.users_of(request.rp).next()?.subject();
        let mut own = session.logins.iter().filter(|login| login.subject == subject);
        let is_lead = |name: &String| Some(&**name) == lead;
        (lead.is_none() || own.any(|login| login.aliases.iter().any(is_lead))).then_some(subject)
    });
    let wanted = [present, lead];
    wanted.into_iter().flatten().map(Some).chain([None]).find_map(with_subject)
}

/// Whether a session's `login` is in keeping with the identities that count at this application.
fn agrees(
    cx: &Cx,
    request: &AuthorizationRequest,
    session: &Session,
    login: &Login,
    verified: &[Login],
) -> bool {
    let counts = |new: &&Login| new.method_at(cx.config, request.rp).is_some();
    let verified: Vec<_> = verified.iter().filter(counts).collect();
    let is_outdated = |new: &&Login| {
        new.authenticator == login.authenticator
            && (new.properties != login.properties || new.method != login.method && !login.is_mfa())
    };
    verified.is_empty()
        || (verified.iter().any(|new| has_subject(session, new))
            && !verified.iter().any(|new| contradicts(session, new) || is_outdated(new)))
}

/// Whether `logins`, which came in one request, show someone else than the session's user.
pub fn is_another_user(
    cx: &Cx,
    request: &AuthorizationRequest,
    session: &Session,
    logins: &[Login],
) -> bool {
    if logins.iter().any(|new| contradicts(session, new)) {
        return true;
    }
    let is_by_envoy = |login: &Login| {
        let mut offered = cx.config.offered_to(request.rp);
        offered.find(|one| one.id == login.authenticator).map(|by| !by.is_interactive())
    };
    // An earlier login competes if it could have served this request. One that was typed in also
    // gives way to an identity that Envoy verified, whatever `acr_values` says.
    let competes = |old: &Login| {
        request.rank_of(&old.authenticator).is_some()
            || (logins.first().and_then(is_by_envoy), is_by_envoy(old)) == (Some(true), Some(false))
    };
    !logins.iter().any(|new| has_subject(session, new)) && session.logins.iter().any(competes)
}

fn has_subject(session: &Session, new: &Login) -> bool {
    session.logins.iter().any(|old| old.subject == new.subject)
}

/// One authenticator has one name for a person.
fn contradicts(session: &Session, new: &Login) -> bool {
    session.login_by(&new.authenticator).is_some_and(|old| old.subject != new.subject)
}
