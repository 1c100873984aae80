//! Signing out at a guard.
//!
//! The guard ends the session that its cookie came of. The browser may have another one by now, and
//! only the provider is sent that cookie. So it is the provider that says "signed out".

use serde::{Deserialize, Serialize};

use super::browser_grant;
use super::context::GuardCx;
use super::cross_site::Initiator;
use crate::base::crypto::Purpose;
use crate::base::encoding::to_json;
use crate::base::error::Result;
use crate::base::http::{Method, Params, Response, with_query};
use crate::base::time::Timestamp;
use crate::config::{Endpoint, Rp};
use crate::login::authenticators::oidc;
use crate::login::logout::{LogoutCause, end_session};
use crate::login::pages::{self, Notice};
use crate::oauth::grants::{self, GrantRecord};
use crate::runtime::browser::PAGE_LIFETIME;
use crate::runtime::context::Cx;
use crate::runtime::records;

const RETURN_TO: &str = "post_logout_redirect_uri";
/// The parameter that has a [`Handover`], and what that is sealed to.
const HANDOVER: &str = "guard_logout";

/// A guard's word to the provider that a user has signed out, and need not be asked again.
#[derive(Serialize, Deserialize)]
pub struct Handover {
    /// Where the browser goes afterwards: an upstream provider's logout, or a registered URI.
    pub next: Option<String>,
    expires: Timestamp,
}

impl Handover {
    /// The one that a request for the provider's logout has come with.
    pub fn read(cx: &Cx) -> Option<Self> {
        let params = cx.request.params().ok().filter(|_| cx.request.method == Method::Get)?;
        let plain = cx.open(Purpose::Logout, HANDOVER.as_bytes(), params.get(HANDOVER)?)?;
        serde_json::from_slice(&plain).ok().filter(|own: &Self| cx.now() < own.expires)
    }
}

/// Ends the whole session, if the user certainly asked for that. Otherwise the provider asks them.
pub async fn answer(gcx: GuardCx<'_>, rp: &Rp) -> Result<Response> {
    let cx = gcx.cx;
    let params = Params::parse(&cx.request.query)?;
    // Only a registered URI, or this would be an open redirector (RP-Initiated Logout §3).
    let next = params.get(RETURN_TO).and_then(|uri| rp.post_logout_redirect_uri(uri));
    let next = next.as_ref().map(|uri| uri.as_str());
    let query = [("client_id", &*rp.id)].into_iter().chain(next.map(|uri| (RETURN_TO, uri)));
    let provider = with_query(&cx.config.site.url(Endpoint::Logout), &Vec::from_iter(query));

    let record = match browser_grant::in_cookie(gcx).filter(|_| is_meant(gcx)) {
        Some(id) => records::read::<GrantRecord>(cx, grants::key(id)).await?.0.map(|one| (id, one)),
        None => None,
    };
    let Some((id, session)) = record.and_then(|(id, one)| Some((id, one.grant.session()?))) else {
        return Ok(Response::redirect(provider));
    };
    let cause = LogoutCause { reason: "the user signed out", initiator: Some(rp), hinted: None };
    let actions = end_session(cx, session, cause).await?;
    // This only frees room, so its failure changes nothing.
    grants::end(cx, rp, id).await.ok();
    browser_grant::clear_cookie(cx);
    // A script cannot follow a redirect to another origin. It is told that a live session has ended.
    if gcx.head.is_background() && !actions.logins.is_empty() {
        return Ok(Response::private(200));
    }

    // An upstream may never send the browser back, so its logout comes after the provider's.
    let by_upstream = Box::pin(oidc::logout_url(cx, &actions.logins, next)).await;
    let next = by_upstream.or(next.map(str::to_owned));
    let handover = to_json(&Handover { next, expires: cx.now() + PAGE_LIFETIME });
    let sealed = cx.seal(Purpose::Logout, HANDOVER.as_bytes(), &handover)?;
    let provider = with_query(&provider, &[(HANDOVER, &sealed)]);
    if actions.frames.is_empty() {
        return Ok(Response::redirect(provider));
    }
    Ok(pages::notice(&gcx.page().loading(actions.frames), Notice::SigningOut { next: &provider }))
}

fn is_meant(gcx: GuardCx) -> bool {
    let (request, initiator) = (gcx.cx.request, Initiator::of(gcx));
    if request.method == Method::Post {
        return initiator != Initiator::Foreign;
    }
    // Not an image in a page that some user wrote, nor a link that is fetched ahead of a click.
    initiator == Initiator::Own
        && gcx.head.is_navigation()
        && request.header("sec-fetch-dest").is_none_or(|dest| dest == "document")
        && request.header("sec-purpose").is_none()
}
