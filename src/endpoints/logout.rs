//! The logout endpoint (OpenID Connect RP-Initiated Logout).

use serde::{Deserialize, Serialize};

use super::provider::Provider;
use crate::base::crypto::Purpose;
use crate::base::error::{Code, Error, Result};
use crate::base::http::{Method, Params, Response, with_query};
use crate::base::id::Id;
use crate::config::{RedirectUri, Rp};
use crate::guard::Handover;
use crate::login::logout::{LogoutActions, LogoutCause, end_session};
use crate::login::pages::{self, Notice, Page};
use crate::login::request::params_to_keep;
use crate::oauth::clients;
use crate::oauth::sessions::{CookieSession, Participant};
use crate::oauth::tokens::IdTokenHint;
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// The request, as the confirmation page carries it.
#[derive(Default, Serialize, Deserialize)]
struct LogoutRequest {
    client_id: Option<String>,
    redirect_uri: Option<String>,
    state: Option<String>,
    ui_locales: Option<String>,
    /// The session and the user that `id_token_hint` names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    hinted: Option<(Id, Participant)>,
}

/// Ends the session at once if the request proves that its application sent it, and otherwise asks.
pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let mut request = LogoutRequest::default();
    // A guard has ended the session that it knew of. Anyone can pass such a link on, so a browser
    // that still has a session is asked like any other.
    if let Some(Handover { next, .. }) = Handover::read(cx)
        && CookieSession::read(cx).await?.id().is_none()
    {
        CookieSession::clear(cx);
        return Ok(match next {
            Some(next) => Response::redirect(next),
            None => {
                let notice = Notice::SignedOut { rp: None, next: None };
                pages::notice(&request.page(provider, cx), notice)
            }
        });
    }
    let is_confirmed = match request.read(cx) {
        Ok(Stage::Cancelled) => {
            return Ok(pages::notice(&request.page(provider, cx), Notice::StillSignedIn));
        }
        Ok(stage) => stage == Stage::Confirmed,
        Err(error) => return request.offer_anyway(provider, cx, error),
    };
    let (rp, target) = match request.check(cx) {
        Ok(checked) => checked,
        Err(error) => return request.offer_anyway(provider, cx, error),
    };
    let cookie = CookieSession::read(cx).await?;
    let own = cookie.id();
    // Or any site could sign its visitors out (RP-Initiated Logout §2, §6).
    if !is_confirmed && request.needs_asking(cx, own, target.is_some()) {
        return request.ask(provider, cx, None);
    }

    let (hinted_id, hinted) = request.hinted.clone().unzip();
    let cause = |hinted| LogoutCause { reason: "the user signed out", initiator: rp, hinted };
    let mut actions = LogoutActions::default();
    if let Some(id) = hinted_id {
        actions.join(end_session(cx, id, cause(hinted)).await?);
    }
    if let Some(id) = own.filter(|_| own != hinted_id) {
        let mut ended = end_session(cx, id, cause(None)).await?;
        // The way to an upstream's logout has the later sign-in's ID token in it.
        if matches!(cookie, CookieSession::Replaced(_)) {
            ended.logins.clear();
        }
        actions.join(ended);
    }
    CookieSession::clear(cx);

    let state = request.state.as_deref().map(|state| ("state", state));
    let next = target.map(|uri| with_query(uri.as_str(), state.as_slice()));
    Ok(actions.respond(cx, request.page(provider, cx), rp, next).await)
}

#[derive(PartialEq)]
enum Stage {
    Requested,
    Confirmed,
    Cancelled,
}

impl LogoutRequest {
    /// Fills itself in as far as the request is good.
    fn read(&mut self, cx: &Cx) -> Result<Stage> {
        let params = cx.request.params()?;
        if cx.request.method == Method::Post && params.has("flow") {
            *self = browser::open(cx, Purpose::Logout, params.get("flow"))?;
            return Ok(if params.has("cancel") { Stage::Cancelled } else { Stage::Confirmed });
        }
        let kept: Params = params_to_keep(&params)?;
        let param = |name| kept.get(name).map(str::to_owned);
        self.ui_locales = param("ui_locales");
        self.client_id = param("client_id");
        self.redirect_uri = param("post_logout_redirect_uri");
        self.state = param("state");
        if let Some(jwt) = params.get("id_token_hint") {
            let IdTokenHint { client_id, sub, sid } =
                IdTokenHint::verify(cx, jwt, params.get("client_id"))?;
            self.client_id = Some(client_id.clone());
            self.hinted = sid.map(|sid| {
                (sid.session, Participant { client_id, sub, subject: None, ordinal: sid.ordinal })
            });
        }
        Ok(Stage::Requested)
    }

    /// The application, and where it wants the user afterwards. With no application, that is nowhere.
    fn check<'a>(&self, cx: &'a Cx) -> Result<(Option<&'a Rp>, Option<RedirectUri>)> {
        let Some(client_id) = &self.client_id else {
            return Ok((None, None));
        };
        let rp = clients::known(cx, client_id)
            .ok_or_else(|| Code::InvalidRequest.with("no client has this client_id"))?;
        let registered = |uri| {
            let unregistered = "post_logout_redirect_uri is not registered for this client; it is compared exactly";
            rp.post_logout_redirect_uri(uri).ok_or_else(|| Code::InvalidRequest.with(unregistered))
        };
        Ok((Some(rp), self.redirect_uri.as_deref().map(registered).transpose()?))
    }

    /// Only a session's own applications have its ID tokens. Anyone can send a user here.
    fn needs_asking(&self, cx: &Cx, own: Option<Id>, has_target: bool) -> bool {
        // A POST from another site may have come without the cookie; the confirmation will have it.
        let may_hide_cookie = cx.request.method == Method::Post
            && cx.request.header("sec-fetch-site") == Some("cross-site");
        match (&self.hinted, own) {
            (Some((hinted, _)), Some(own)) => *hinted != own,
            (Some(_), None) => may_hide_cookie,
            (None, own) => own.is_some() || has_target || may_hide_cookie,
        }
    }

    fn ask(&self, provider: &Provider, cx: &Cx, error: Option<Error>) -> Result<Response> {
        let flow = browser::seal(cx, Purpose::Logout, self)?;
        Ok(pages::confirm_logout(&self.page(provider, cx), &flow, error))
    }

    /// The user came to sign out, and can do so whatever is wrong with the request. It leads nowhere.
    fn offer_anyway(self, provider: &Provider, cx: &Cx, error: Error) -> Result<Response> {
        let client_id = self.client_id.filter(|id| clients::known(cx, id).is_some());
        Self { client_id, redirect_uri: None, state: None, ..self }.ask(provider, cx, Some(error))
    }

    fn page<'c>(&self, provider: &'c Provider, cx: &'c Cx) -> Page<'c> {
        Page::new(cx, &provider.theme, self.ui_locales.as_deref())
    }
}
