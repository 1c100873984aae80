//! Signing a browser in: the code flow, with the guard as the client.
//!
//! Nothing is stored until the user has signed in. What the callback needs is sealed into `state`,
//! so tabs do not disturb each other and abandoned sign-ins leave no cookies behind.

use serde::{Deserialize, Serialize};

use super::browser_grant::{self, BrowserGrant};
use super::gate::{Gate, url_text};
use super::refusal::Refusal;
use crate::base::codec::{base64url, is_default, to_json};
use crate::base::error::{Code, Error, Result};
use crate::base::http::{Params, Response, with_query};
use crate::base::id::Id;
use crate::base::limits;
use crate::base::seal::Purpose;
use crate::base::time::Timestamp;
use crate::config::{Endpoint, Guard, Rp};
use crate::login::pages;
use crate::oauth::grants::{Challenge, GrantRecord};
use crate::oauth::tokens::open_code;
use crate::runtime::browser::{self, PAGE_LIFETIME};

/// A sign-in that is away at the provider.
#[derive(Serialize, Deserialize)]
struct State {
    /// The path and query to return to.
    target: String,
    /// The browser that set out. No other can finish, so no one can sign a victim in as themselves.
    browser: Id,
    verifier: String,
    expires: Timestamp,
    /// It is the second try for one navigation. There is no third, so that nothing can loop.
    is_retry: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    needs_mfa: bool,
}

/// Sends the browser to the provider, to come back to the URL that it asked for.
pub fn start(gate: Gate, rp: &Rp, needs_mfa: bool) -> Result<Response> {
    let whole = url_text(&gate.visit.target);
    let without_query = url_text(gate.visit.path().written());
    let fits = [whole, without_query].into_iter().find(|one| one.len() <= limits::RETURN_URL);
    redirect(
        gate,
        rp,
        fits.unwrap_or_else(|| gate.guard.path.as_path().to_owned()),
        needs_mfa,
        false,
    )
}

fn redirect(
    gate: Gate,
    rp: &Rp,
    target: String,
    needs_mfa: bool,
    is_retry: bool,
) -> Result<Response> {
    let (cx, callback) = (gate.cx, gate.url(Guard::CALLBACK));
    if !rp.is_guard_callback(&callback) {
        let why = "browsers cannot sign in on this host, since the guard does not name it";
        return Err(Code::AccessDenied.with(why));
    }
    let state = State {
        target,
        browser: browser::id(cx)?,
        verifier: base64url(cx.host.random::<32>()?),
        expires: cx.now() + PAGE_LIFETIME,
        is_retry,
        needs_mfa,
    };
    let sealed = cx.seal(Purpose::GuardSignIn, gate.seal_context().as_bytes(), &to_json(&state))?;
    let url = with_query(
        &cx.config.site.url(Endpoint::Authorize),
        &[
            ("response_type", "code"),
            ("client_id", &rp.id),
            ("redirect_uri", &callback),
            ("scope", browser_grant::scope(gate.guard, rp).as_str()),
            ("code_challenge", Challenge::of(&state.verifier).as_str()),
            ("code_challenge_method", "S256"),
            ("state", &sealed),
        ],
    );
    let acr = cx.config.mfa_acr.as_deref().filter(|_| needs_mfa).map(|acr| ("acr_values", acr));
    Ok(Response::redirect(with_query(&url, acr.as_slice())))
}

/// The callback. It returns the browser to its URL, starts over once, or shows a page.
pub async fn finish(gate: Gate<'_>, rp: &Rp) -> Result<Response, Refusal> {
    let cx = gate.cx;
    let params = cx.request.params().unwrap_or_default();
    let state = open_state(gate, &params);
    let target = state.as_ref().map_or(gate.guard.path.as_path(), |state| &state.target);
    let back = gate.origin() + target;
    let show = |error| Ok(pages::guard_error(&gate.page(), error, Some(&back)));

    let is_own =
        |state: &&State| cx.now() < state.expires && browser::ids(cx).any(|id| id == state.browser);
    if let Some(state) = state.as_ref().filter(is_own) {
        if let Some(code) = params.get("error") {
            return show(providers_error(code));
        }
        if redeem(gate, rp, state, &params).await? {
            return Ok(Response::redirect(back));
        }
    }
    // A reload, or a bookmark.
    if let Some(id) = browser_grant::in_cookie(gate)
        && BrowserGrant::find(gate, rp, id).await?.is_some()
    {
        return Ok(Response::redirect(back));
    }
    match state.as_ref().filter(|state| !state.is_retry) {
        Some(state) => Ok(redirect(gate, rp, state.target.clone(), state.needs_mfa, true)?),
        None => show(Code::InvalidRequest.with(
            "this sign-in has expired, was started in another browser, or its cookie is blocked",
        )),
    }
}

fn open_state(gate: Gate, params: &Params) -> Option<State> {
    let context = gate.seal_context();
    let plain = gate.cx.open(Purpose::GuardSignIn, context.as_bytes(), params.get("state")?)?;
    serde_json::from_slice(&plain).ok()
}

async fn redeem(gate: Gate<'_>, rp: &Rp, state: &State, params: &Params) -> Result<bool> {
    let Some(id) = params.get("code").and_then(|code| open_code(gate.cx, code)) else {
        return Ok(false);
    };
    let is_own = |record: &GrantRecord| {
        record.code.as_ref().is_some_and(|terms| {
            terms.redirect_uri == gate.url(Guard::CALLBACK)
                && terms.challenge.as_ref().is_some_and(|own| own.verify(&state.verifier).is_ok())
        })
    };
    browser_grant::redeem(gate, rp, id, is_own).await
}

/// In the guard's own words: anyone can write an `error_description` into a link.
fn providers_error(code: &str) -> Error {
    if code == Code::AccessDenied.name() {
        Code::AccessDenied
            .with("the sign-in was cancelled, or this user may not use this application")
    } else if code == Code::TemporarilyUnavailable.name() {
        Error::outage("the sign-in failed at the provider")
    } else {
        Code::InvalidRequest.with("the sign-in could not be completed")
    }
}
