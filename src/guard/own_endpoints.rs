//! The paths that a guard answers itself: the callback, logout and userinfo.

use super::browser_grant::{self, BrowserGrant};
use super::context::GuardCx;
use super::envoy_identities::EnvoyIdentities;
use super::identity::{Refusal, no_identity};
use super::route::OwnEndpoint;
use super::{logout, sign_in};
use crate::base::error::Result;
use crate::base::http::{Method, Response};
use crate::config::Rp;
use crate::login::pages;
use crate::oauth::tokens::userinfo_claims;

pub async fn answer(gcx: GuardCx<'_>, rp: &Rp, endpoint: OwnEndpoint) -> Result<Response, Refusal> {
    match (endpoint, gcx.cx.request.method) {
        (OwnEndpoint::Userinfo, Method::Get | Method::Head) => userinfo(gcx, rp).await,
        // A link checker's visit must sign no one in or out.
        (_, Method::Head) => Ok(pages::head_only()),
        (OwnEndpoint::Callback, Method::Get) => sign_in::finish(gcx, rp).await,
        (OwnEndpoint::Logout, Method::Get | Method::Post) => Ok(logout::answer(gcx, rp).await?),
        (OwnEndpoint::Logout, _) => Ok(Response::wrong_method("GET, POST, HEAD")),
        _ => Ok(Response::wrong_method("GET, HEAD")),
    }
}

/// What the provider's userinfo would say of the browser's user. No other origin may read it.
async fn userinfo(gcx: GuardCx<'_>, rp: &Rp) -> Result<Response, Refusal> {
    let id = browser_grant::in_cookie(gcx).ok_or_else(no_identity)?;
    let BrowserGrant { grant, .. } =
        BrowserGrant::find(gcx, rp, id).await?.ok_or_else(no_identity)?;
    // The cookie may be an earlier user's, and not that of the one whom Envoy now names.
    if !EnvoyIdentities::of(gcx)?.allow(gcx.cx, &grant.subject, grant.session()).await? {
        return Err(no_identity().into());
    }
    let response = Response::json(200, &userinfo_claims(rp, &grant, &grant.scope, None));
    Ok(response.header("x-content-type-options", "nosniff"))
}
