//! Where an upstream provider sends the browser back to.

use super::provider::Provider;
use crate::base::error::Result;
use crate::base::http::{Params, Response};
use crate::config::Authenticator;
use crate::login::authenticators::{
    self, Attempt, FinishedRedirect, PendingRedirect, Progress, RedirectState, no_longer_on_offer,
    steps_of,
};
use crate::login::request::AuthorizationRequest;
use crate::login::sign_in::{self, Resumption};
use crate::oauth::sessions::{Login, Session};
use crate::runtime::context::Cx;

/// Goes on with the sign-in that was sent to the upstream `authenticator`.
pub async fn handle(provider: &Provider, cx: &Cx<'_>, authenticator: &str) -> Result<Response> {
    let answer = cx.request.params()?;
    match RedirectState::find(cx, authenticator, answer.get("state"))? {
        RedirectState::Away(pending) => {
            answered(provider, cx, authenticator, pending, &answer).await
        }
        RedirectState::Back(returned) => {
            Box::pin(reloaded(provider, cx, authenticator, returned)).await
        }
    }
}

/// The browser brings the upstream's answer.
async fn answered(
    provider: &Provider,
    cx: &Cx<'_>,
    authenticator: &str,
    pending: PendingRedirect,
    answer: &Params,
) -> Result<Response> {
    let request = provider.resume(cx, pending.saved.clone()).await?;
    let mut named = None;
    let steps = async {
        let by = offered(&request, authenticator)?;
        let attempt = Attempt { cx, request: &request, by, failures: 0 };
        let login = match steps_of(by)?.callback(attempt, &pending, answer).await? {
            Progress::Authenticated(login) => *login,
            Progress::Respond(response) => return Ok(response),
        };
        named = Some((login.subject.clone(), login.at));
        sign_in::signed_in(cx, &request, login, pending.left).await
    };
    let response = sign_in::conclude(cx, &request, steps.await).await;
    if may_be_reloaded(&response) {
        pending.keep_for_reload(cx, named)?;
    } else {
        RedirectState::forget(cx, pending.state);
    }
    Ok(response)
}

/// The browser asks again for a page that [`answered`] gave. The upstream's answer is spent, and is
/// not read. If the login that it made is in the session, the request goes on with that. If it was
/// still waiting for a second factor, or there was none, the upstream is asked anew.
async fn reloaded(
    provider: &Provider,
    cx: &Cx<'_>,
    authenticator: &str,
    FinishedRedirect { saved, state, login: named, .. }: FinishedRedirect,
) -> Result<Response> {
    let request = provider.resume(cx, saved).await?;
    let steps = async {
        let by = offered(&request, authenticator)?;
        let session = Session::current(cx).await?;
        // An earlier login will not do, since the request may have asked for a new one.
        let will_do = |login: &&Login| {
            named.as_ref().is_some_and(|(subject, at)| login.subject == *subject && login.at >= *at)
                && (login.is_mfa() || !request.needs_mfa)
        };
        match session.as_ref().and_then(|session| session.login_by(&by.id)).filter(will_do) {
            Some(login) => sign_in::resume(cx, &request, &Resumption::of(&request, login)).await,
            None => authenticators::begin(cx, &request, by, 0).await,
        }
    };
    let response = sign_in::conclude(cx, &request, steps.await).await;
    if !may_be_reloaded(&response) {
        RedirectState::forget(cx, state);
    }
    Ok(response)
}

fn offered<'a>(request: &AuthorizationRequest<'a>, id: &str) -> Result<&'a Authenticator> {
    let found = request.choices().into_iter().find(|one| one.id == id);
    found.ok_or_else(no_longer_on_offer)
}

/// Whether the browser stays at the callback's URL, with a request that is still open: at a page that
/// asks something of the user, or tells of an outage. A redirect leaves, and a refusal is final.
fn may_be_reloaded(response: &Response) -> bool {
    response.status >= 500 || response.status == 200 && response.error.is_none()
}
