//! The paths that a guard answers itself: the callback, logout and userinfo.

use super::browser_grant::{self, BrowserGrant};
use super::cross_site::Initiator;
use super::gate::Gate;
use super::place::OwnEndpoint;
use super::refusal::{Refusal, no_identity};
use super::round_trip;
use crate::base::error::Result;
use crate::base::http::{Method, Params, Response, with_query};
use crate::config::{Endpoint, Rp};
use crate::login::logout::{Cause, end_session};
use crate::login::pages::{self};
use crate::oauth::grants::{self, GrantRecord};
use crate::oauth::tokens::userinfo_claims;
use crate::runtime::records;

const RETURN_TO: &str = "post_logout_redirect_uri";

pub async fn answer(gate: Gate<'_>, rp: &Rp, endpoint: OwnEndpoint) -> Result<Response, Refusal> {
    match (endpoint, gate.cx.request.method) {
        (OwnEndpoint::Userinfo, Method::Get | Method::Head) => userinfo(gate, rp).await,
        // A link checker's visit must sign no one in or out.
        (_, Method::Head) => Ok(pages::head_only()),
        (OwnEndpoint::Callback, Method::Get) => round_trip::finish(gate, rp).await,
        (OwnEndpoint::Logout, Method::Get | Method::Post) => Ok(logout(gate, rp).await?),
        (OwnEndpoint::Logout, _) => Ok(Response::wrong_method("GET, POST, HEAD")),
        _ => Ok(Response::wrong_method("GET, HEAD")),
    }
}

/// Ends the whole session, if the user certainly asked for that. Otherwise the provider asks them.
async fn logout(gate: Gate<'_>, rp: &Rp) -> Result<Response> {
    let (cx, initiator) = (gate.cx, Initiator::of(gate));
    let is_meant = if cx.request.method == Method::Post {
        initiator != Initiator::Foreign
    } else {
        // Not an image in a page that some user wrote, nor a link that is fetched ahead of a click.
        initiator == Initiator::Own
            && gate.visit.is_navigation()
            && cx.request.header("sec-fetch-dest").is_none_or(|dest| dest == "document")
            && cx.request.header("sec-purpose").is_none()
    };
    let query = Params::parse(&cx.request.query)?;
    let next = query.get(RETURN_TO).and_then(|uri| rp.post_logout_redirect_uri(uri));
    let next = next.as_ref().map(|uri| uri.as_str());

    let record = match browser_grant::in_cookie(gate).filter(|_| is_meant) {
        Some(id) => records::read::<GrantRecord>(cx, grants::key(id)).await?.0.map(|one| (id, one)),
        None => None,
    };
    let Some((id, session)) = record.and_then(|(id, one)| Some((id, one.grant.session()?))) else {
        let query = [("client_id", &*rp.id)].into_iter().chain(next.map(|uri| (RETURN_TO, uri)));
        let url = with_query(&cx.config.site.url(Endpoint::Logout), &Vec::from_iter(query));
        return Ok(Response::redirect(url));
    };
    let cause = Cause { reason: "the user signed out", initiator: Some(rp), hinted: None };
    let farewell = end_session(cx, session, cause).await?;
    // This only frees room, so its failure changes nothing.
    grants::end(cx, rp, id).await.ok();
    browser_grant::clear_cookie(cx);
    Ok(farewell.respond(cx, gate.upstreams, gate.page(), None, next.map(str::to_owned)).await)
}

/// What the provider's userinfo would say of the browser's user. No other origin may read it.
async fn userinfo(gate: Gate<'_>, rp: &Rp) -> Result<Response, Refusal> {
    let id = browser_grant::in_cookie(gate).ok_or_else(no_identity)?;
    let BrowserGrant { grant, .. } =
        BrowserGrant::find(gate, rp, id).await?.ok_or_else(no_identity)?;
    let response = Response::json(200, &userinfo_claims(rp, &grant, &grant.scope, None));
    Ok(response.header("x-content-type-options", "nosniff"))
}
