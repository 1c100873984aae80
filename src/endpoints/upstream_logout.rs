//! An upstream's side of logout: the token that it posts, and the browser that it sends back.

use super::provider::Provider;
use crate::base::error::{Error, Result};
use crate::base::http::Response;
use crate::login::authenticators::oidc::{self, LogoutToken, Upstream};
use crate::login::logout::{end_reserved, end_session};
use crate::login::pages::{self, Notice, Page};
use crate::login::sign_in::UPSTREAM_LOGOUT;
use crate::oauth::sessions::{Session, SessionIndex};
use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::QuotaOwner;

/// Ends the sessions that came of the user or the session which the upstream has logged out.
pub async fn backchannel(cx: &Cx<'_>, authenticator: &str) -> Result<Response> {
    let params = cx.request.params()?;
    let upstream = Upstream::named(cx, authenticator);
    let upstream = upstream.ok_or_else(|| Error::internal("there is no such upstream"))?;
    let token = LogoutToken::verify(cx, upstream, params.require("logout_token")?).await;
    let token = token.inspect_err(|error| {
        audit::denial(cx, Details::default().authenticator(authenticator), error)
    })?;
    // A replay must not end sessions that have begun since. It is noted last, so that a retry works.
    let (used, until) = token.used;
    if records::is_marked(cx, used).await? {
        return Ok(Response::private(200));
    }
    // The reserved ids first: a sign-in that joins a session meanwhile is listed before it looks for
    // the mark on its own.
    for index in [SessionIndex::Reserved(token.name()), SessionIndex::Upstream(token.name())] {
        for id in index.sessions(cx).await? {
            let session = Session::read(cx, id).await?;
            if session.is_some_and(|own| !own.logins.iter().any(|login| token.is_about(login))) {
                continue;
            }
            match index {
                SessionIndex::Reserved(_) => {
                    Box::pin(end_reserved(cx, id, UPSTREAM_LOGOUT)).await?
                }
                _ => drop(end_session(cx, id, UPSTREAM_LOGOUT).await?),
            }
        }
    }
    records::mark(cx, used, until, QuotaOwner::Client(format!("upstream:{authenticator}"))).await?;
    Ok(Response::private(200))
}

/// Sends a browser that is back from the upstream's logout on to its application.
pub fn returned(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    Ok(match params.get("state").and_then(|state| oidc::after_logout(cx, state)) {
        Some(next) => Response::redirect(next),
        None => pages::notice(
            &Page::new(cx, &provider.theme, None),
            Notice::SignedOut { rp: None, next: None },
        ),
    })
}
