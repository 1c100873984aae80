//! Signing a browser in: the code flow, with the guard as the client.
//!
//! Nothing is stored until the user has signed in. What the callback needs is sealed into `state`,
//! so tabs do not disturb each other and abandoned sign-ins leave no cookies behind.

use serde::{Deserialize, Serialize};

use super::browser_grant::{self, BrowserGrant};
use super::context::{GuardCx, url_text};
use super::envoy_identities::EnvoyIdentities;
use super::identity::Refusal;
use crate::base::crypto::Purpose;
use crate::base::encoding::{base64url, is_default, to_json};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Params, Response, with_query};
use crate::base::id::Id;
use crate::base::limits;
use crate::base::scope::STANDARD;
use crate::base::time::Timestamp;
use crate::config::{Endpoint, Guard, Rp};
use crate::login::pages;
use crate::oauth::grants::{CodeChallenge, GrantRecord};
use crate::oauth::tokens::open_code;
use crate::runtime::browser::{self, PAGE_LIFETIME};

/// A sign-in that is away at the provider.
#[derive(Serialize, Deserialize)]
struct PendingSignIn {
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
    /// What Envoy verified of the request that set out. It may verify less at the provider and at
    /// the callback, and a browser that came back as someone else would set out again for ever.
    #[serde(default, skip_serializing_if = "is_default")]
    verified: EnvoyIdentities,
}

/// Room in an authorization request for its names, and for the values that are always short.
const OTHER_PARAMETERS: usize = 512;

/// Sends the browser to the provider, to come back to the URL that it asked for.
pub fn start(
    gcx: GuardCx,
    rp: &Rp,
    needs_mfa: bool,
    verified: EnvoyIdentities,
) -> Result<Response> {
    let state = PendingSignIn::new(gcx, rp, return_target(gcx), needs_mfa, verified)?;
    Ok(Response::redirect(state.authorization_url(gcx, rp)?))
}

/// The URL of a sign-in at which the user is asked who they are, if they have any say in that.
pub fn other_account(gcx: GuardCx, target: String, needs_mfa: bool) -> Option<String> {
    let rp = gcx.rp()?;
    let mut offered = gcx.cx.config.offered_to(rp);
    offered.find(|one| one.is_interactive())?;
    let verified = EnvoyIdentities::of(gcx).ok().filter(is_default)?;
    let url =
        PendingSignIn::new(gcx, rp, target, needs_mfa, verified).ok()?.authorization_url(gcx, rp);
    // Not `login`, which fails at an upstream provider that does not say when its user signed in.
    Some(with_query(&url.ok()?, &[("prompt", "select_account")]))
}

/// As much of the request's path and query as can travel in `state`.
pub fn return_target(gcx: GuardCx) -> String {
    let whole = url_text(&gcx.head.target);
    let without_query = url_text(gcx.head.path().written());
    let fits = [whole, without_query].into_iter().find(|one| one.len() <= limits::RETURN_URL);
    fits.unwrap_or_else(|| gcx.guard.path.as_path().to_owned())
}

impl PendingSignIn {
    fn new(
        gcx: GuardCx,
        rp: &Rp,
        target: String,
        needs_mfa: bool,
        verified: EnvoyIdentities,
    ) -> Result<Self> {
        let cx = gcx.cx;
        // The caller chooses `Host`, and the code would be sent there (RFC 9700 §4.1).
        ensure(
            rp.is_guard_callback(&gcx.url(Guard::CALLBACK)),
            Code::AccessDenied,
            "browsers cannot sign in on this host, since the guard does not name it",
        )?;
        Ok(Self {
            target,
            browser: browser::id(cx)?,
            verifier: base64url(cx.host.random::<32>()?),
            expires: cx.now() + PAGE_LIFETIME,
            is_retry: false,
            needs_mfa,
            verified,
        })
    }

    fn authorization_url(&self, gcx: GuardCx, rp: &Rp) -> Result<String> {
        let (cx, callback) = (gcx.cx, gcx.url(Guard::CALLBACK));
        let sealed =
            cx.seal(Purpose::GuardSignIn, gcx.seal_context().as_bytes(), &to_json(self))?;
        // The rules may name more scopes than a request can hold. The callback then adds them.
        let mut scope = browser_grant::scope(gcx.guard, rp);
        let taken = sealed.len() + callback.len() + rp.id.len() + OTHER_PARAMETERS;
        let room = limits::AUTHORIZATION_REQUEST.saturating_sub(taken).min(limits::SCOPE);
        if scope.as_str().len() > room {
            scope = scope.only(|name| STANDARD.contains(&name));
        }
        let url = with_query(
            &cx.config.site.url(Endpoint::Authorize),
            &[
                ("response_type", "code"),
                ("client_id", &rp.id),
                ("redirect_uri", &callback),
                ("scope", scope.as_str()),
                ("code_challenge", CodeChallenge::of(&self.verifier).as_str()),
                ("code_challenge_method", "S256"),
                ("state", &sealed),
            ],
        );
        let acr = cx.config.mfa_acr.as_deref().filter(|_| self.needs_mfa);
        Ok(with_query(&url, acr.map(|acr| ("acr_values", acr)).as_slice()))
    }
}

/// The callback. It returns the browser to its URL, starts over once, or shows a page.
pub async fn finish(gcx: GuardCx<'_>, rp: &Rp) -> Result<Response, Refusal> {
    let cx = gcx.cx;
    let params = cx.request.params().unwrap_or_default();
    let state = open_state(gcx, &params);
    let target = state.as_ref().map_or(gcx.guard.path.as_path(), |state| &state.target);
    // Always on this origin, so that no `state` leads elsewhere (RFC 9700 §4.11.1).
    let back = gcx.origin() + target;
    let show = |error: Error| {
        // No other account would do for a browser whose user Envoy names.
        let may_change = |state: &&PendingSignIn| is_default(&state.verified);
        let refused =
            state.as_ref().filter(may_change).filter(|_| error.code == Code::AccessDenied);
        let link = refused.and_then(|state| other_account(gcx, target.to_owned(), state.needs_mfa));
        Ok(pages::guard_error(&gcx.page(), error, Some(&back), link.as_deref()))
    };

    // Or a link could sign its victim in as whoever made it (RFC 9700 §4.7).
    let is_own = |state: &&PendingSignIn| {
        cx.now() < state.expires && browser::ids(cx).any(|id| id == state.browser)
    };
    let mut redeemed = None;
    if let Some(state) = state.as_ref().filter(is_own) {
        if let Some(code) = params.get("error") {
            return show(providers_error(code));
        }
        redeemed = redeem(gcx, rp, state, &params).await?;
        if redeemed.is_some_and(|(_, is_due)| !is_due) && is_default(&state.verified) {
            return Ok(Response::redirect(back));
        }
    }
    // With no code it is a reload, or a bookmark. Either way, the browser goes back only with what it
    // set out for, or it would be sent off again.
    if let Some(id) = redeemed.map(|(id, _)| id).or_else(|| browser_grant::in_cookie(gcx))
        && let Some(BrowserGrant { grant, .. }) = BrowserGrant::find(gcx, rp, id).await?
    {
        let Some(state) = &state else { return Ok(Response::redirect(back)) };
        let is_allowed = state.verified.allow(cx, &grant.subject, grant.session()).await?;
        if is_allowed && (grant.is_mfa || !state.needs_mfa) {
            return Ok(Response::redirect(back));
        } else if !is_allowed && redeemed.is_some() {
            return show(another_user());
        }
    }
    let Some(first) = state.as_ref().filter(|state| !state.is_retry) else {
        return show(Code::InvalidRequest.with(
            "this sign-in has expired, was started in another browser, or its cookie is blocked",
        ));
    };
    let verified = Some(EnvoyIdentities::of(gcx)?).filter(|now| !is_default(now));
    let verified = verified.unwrap_or_else(|| first.verified.clone());
    let second = PendingSignIn::new(gcx, rp, first.target.clone(), first.needs_mfa, verified)?;
    Ok(Response::redirect(PendingSignIn { is_retry: true, ..second }.authorization_url(gcx, rp)?))
}

fn open_state(gcx: GuardCx, params: &Params) -> Option<PendingSignIn> {
    let context = gcx.seal_context();
    let plain = gcx.cx.open(Purpose::GuardSignIn, context.as_bytes(), params.get("state")?)?;
    serde_json::from_slice(&plain).ok()
}

/// Uses up the code, and sets the cookie. Gives its grant, and whether that is due to be renewed.
async fn redeem(
    gcx: GuardCx<'_>,
    rp: &Rp,
    state: &PendingSignIn,
    params: &Params,
) -> Result<Option<(Id, bool)>> {
    let cx = gcx.cx;
    let Some(id) = params.get("code").and_then(|code| open_code(cx, code)) else {
        return Ok(None);
    };
    // A code that was stolen from another browser fails the verifier (RFC 9700 §4.5.3.1).
    let is_own = |record: &GrantRecord| {
        record.code.as_ref().is_some_and(|terms| {
            terms.redirect_uri == gcx.url(Guard::CALLBACK)
                && terms.challenge.as_ref().is_some_and(|own| own.verify(&state.verifier).is_ok())
        })
    };
    Ok(browser_grant::redeem(gcx, rp, id, is_own).await?.map(|is_due| (id, is_due)))
}

fn another_user() -> Error {
    Code::AccessDenied
        .with("the user who signed in is not the one whom the gateway has verified")
        .caused_by(
            "an envoy authenticator names another user at the guard than signed in at the \
             provider; have Envoy verify the same identity on the provider's routes",
        )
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
