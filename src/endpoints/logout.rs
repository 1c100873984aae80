//! The logout endpoint (OpenID Connect RP-Initiated Logout).

use serde::{Deserialize, Serialize};

use crate::config::{RedirectUri, Rp};
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::http::{Method, Params, Response, with_query};
use crate::logout::end_session;
use crate::pages::{self, Notice, Page};
use crate::seal::Purpose;
use crate::sessions::Session;
use crate::sign_in::carried_params;
use crate::tokens::Hint;

/// The request, as the confirmation page carries it.
#[derive(Serialize, Deserialize)]
struct Request {
    client_id: Option<String>,
    redirect_uri: Option<String>,
    state: Option<String>,
    ui_locales: Option<String>,
}

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let is_post = cx.request.method == Method::Post;
    if is_post && params.has("flow") {
        return confirmed(cx, &params).await;
    }
    let client_id = params.get("client_id");
    let hint =
        params.get("id_token_hint").map(|jwt| Hint::verify(cx, jwt, client_id)).transpose()?;
    let request = Request::new(&carried_params(&params)?, hint.as_ref());
    let (_, target) = request.check(cx)?;

    let session = Session::current(cx).await?;
    let needs_asking = match (&hint, &session) {
        // Only the session's own applications have its ID tokens. Anyone can send a user here.
        (Some(hint), Some(session)) => hint.sid != Some(session.id),
        // A POST from another site may have come without the cookie; the confirmation will have it.
        (Some(_), None) => is_post && cx.request.header("sec-fetch-site") == Some("cross-site"),
        (None, session) => session.is_some() || target.is_some(),
    };
    if needs_asking {
        let flow = cx.seal_for_browser(Purpose::Logout, &request)?;
        return Ok(pages::confirm_logout(&request.page(cx), &flow));
    }
    log_out(cx, &request, session).await
}

async fn confirmed(cx: &Cx<'_>, fields: &Params) -> Result<Response> {
    let request: Request = cx.open_from_browser(Purpose::Logout, fields.get("flow"))?;
    if fields.has("cancel") {
        return Ok(pages::notice(&request.page(cx), Notice::StillSignedIn));
    }
    log_out(cx, &request, Session::current(cx).await?).await
}

async fn log_out(cx: &Cx<'_>, request: &Request, session: Option<Session>) -> Result<Response> {
    let (rp, target) = request.check(cx)?;
    let mut frames = Vec::new();
    if let Some(session) = session {
        frames = end_session(cx, session.id, rp, "the user signed out").await?;
        Session::clear_cookie(cx);
    }
    let state = request.state.as_deref().map(|state| ("state", state));
    Ok(match target.map(|uri| with_query(uri.as_str(), state.as_slice())) {
        Some(next) if frames.is_empty() => Response::redirect(next),
        next => pages::notice(
            &request.page(cx),
            Notice::SignedOut { frames: &frames, next: next.as_deref() },
        ),
    })
}

impl Request {
    fn new(params: &Params, hint: Option<&Hint>) -> Self {
        let param = |name| params.get(name).map(str::to_owned);
        Self {
            client_id: hint.map(|hint| hint.client_id.clone()).or_else(|| param("client_id")),
            redirect_uri: param("post_logout_redirect_uri"),
            state: param("state"),
            ui_locales: param("ui_locales"),
        }
    }

    /// The application, and where it wants the user afterwards. With no application, that is nowhere.
    fn check<'a>(&self, cx: &Cx<'a>) -> Result<(Option<&'a Rp>, Option<RedirectUri>)> {
        let Some(client_id) = &self.client_id else {
            return Ok((None, None));
        };
        let rp = cx
            .config
            .rp(client_id)
            .ok_or_else(|| Code::InvalidRequest.with("no client has this client_id"))?;
        let registered = |uri| {
            let unregistered = "post_logout_redirect_uri is not registered for this client; it is compared exactly";
            rp.post_logout_redirect_uri(uri).ok_or_else(|| Code::InvalidRequest.with(unregistered))
        };
        Ok((Some(rp), self.redirect_uri.as_deref().map(registered).transpose()?))
    }

    fn page<'c>(&self, cx: &'c Cx) -> Page<'c> {
        Page::new(cx, self.ui_locales.as_deref())
    }
}
