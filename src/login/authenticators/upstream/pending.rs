//! A sign-in that is away at an upstream, or has just come back from it.
//!
//! Upstreams take only a short `state`, so the sign-in waits in cookies named after it. Two tabs
//! then do not disturb each other, and a callback in another browser finds nothing.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::crypto::Purpose;
use crate::base::encoding::{base64url, is_default, to_json};
use crate::base::error::{Code, Result, ensure};
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::Authenticator;
use crate::login::authenticators::user::not_signed_in;
use crate::login::request::{AuthorizationRequest, SavedRequest};
use crate::runtime::browser::cookies::{self, CookieLife};
use crate::runtime::browser::{PAGE_LIFETIME, stale_page};
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const COOKIE: &str = "up_";
/// Browsers keep 4,096 bytes a cookie, name and all.
const COOKIE_BYTES: usize = 3800;
/// Past this, a new sign-in clears away the abandoned ones, before they outgrow a request.
const BUDGET_BYTES: usize = 12 * 1024;

/// What a callback's `state` stands for in this browser.
pub enum RedirectState {
    Away(PendingRedirect),
    Back(FinishedRedirect),
}

/// What the callback needs to check the upstream's answer, and to go on with the request.
#[derive(Serialize, Deserialize)]
pub struct PendingRedirect {
    #[serde(rename = "intent")]
    pub saved: SavedRequest,
    pub state: Id,
    pub nonce: Id,
    pub verifier: String,
    /// When the browser was sent there.
    pub left: Timestamp,
    pub authenticator: String,
    /// It is the second try, which the user did not ask for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_retry: bool,
}

/// What a reload needs, once the callback has answered with a page.
///
/// It has neither the verifier nor the nonce, so the callback's code is of no use with it. And it
/// vouches for no one: it only points to a login, which the session may or may not have.
#[derive(Serialize, Deserialize)]
pub struct FinishedRedirect {
    #[serde(rename = "intent")]
    pub saved: SavedRequest,
    pub state: Id,
    /// The subject that the upstream named, and the time of that login.
    pub login: Option<(String, Timestamp)>,
    expires: Timestamp,
}

impl RedirectState {
    /// The sign-in that `state` names. It stays in the browser until [`Self::forget`].
    pub fn find(cx: &Cx, authenticator: &str, state: Option<&str>) -> Result<Self> {
        let state = state.and_then(Id::parse).ok_or_else(stale_page)?;
        Self::open(cx, authenticator, state).inspect_err(|_| Self::forget(cx, state))
    }

    fn open(cx: &Cx, authenticator: &str, state: Id) -> Result<Self> {
        let sealed: String =
            (0..).map_while(|index| cookies::get(cx, &cookie_name(state, index))).collect();
        let Some(pending) = open::<PendingRedirect>(cx, b"", &sealed) else {
            let returned =
                open::<FinishedRedirect>(cx, &returned_context(state, authenticator), &sealed);
            let returned = returned.filter(|returned| cx.now() < returned.expires);
            return returned.map(Self::Back).ok_or_else(stale_page);
        };
        if cx.now() >= pending.left + PAGE_LIFETIME {
            return Err(stale_page());
        }
        // Each upstream has its own callback, so that one cannot answer for another (RFC 9700 §4.4.2).
        let belongs = pending.state == state && pending.authenticator == authenticator;
        ensure(belongs, Code::InvalidRequest, "this callback belongs to another sign-in")?;
        Ok(Self::Away(pending))
    }

    /// Takes the sign-in that `state` names out of the browser.
    pub fn forget(cx: &Cx, state: Id) {
        store(cx, state, "");
    }
}

impl PendingRedirect {
    /// Starts a sign-in at `by`, and sets the cookies that it waits in.
    pub fn begin(cx: &Cx, request: &AuthorizationRequest, by: &Authenticator) -> Result<Self> {
        Self::start(cx, request, by, false)
    }

    /// The same, in place of one that the upstream has let expire.
    pub fn retry(cx: &Cx, request: &AuthorizationRequest, by: &Authenticator) -> Result<Self> {
        Self::start(cx, request, by, true)
    }

    fn start(
        cx: &Cx,
        request: &AuthorizationRequest,
        by: &Authenticator,
        is_retry: bool,
    ) -> Result<Self> {
        let pending = Self {
            saved: request.saved.clone(),
            state: cx.new_id()?,
            nonce: cx.new_id()?,
            verifier: base64url(cx.host.random::<32>()?),
            left: cx.now(),
            authenticator: by.id.clone(),
            is_retry,
        };
        let sealed = cx.seal(Purpose::UpstreamSignIn, b"", &to_json(&pending))?;
        let earlier = || cookies::all(cx).filter(|(name, _)| name.starts_with(COOKIE));
        if earlier().map(|(_, value)| value.len()).sum::<usize>() + sealed.len() > BUDGET_BYTES {
            earlier().for_each(|(name, _)| cookies::clear(cx, name));
        }
        store(cx, pending.state, &sealed);
        Ok(pending)
    }

    /// Leaves a [`FinishedRedirect`] in its place, for as long as the page lasts that the callback has shown.
    pub fn keep_for_reload(self, cx: &Cx, login: Option<(String, Timestamp)>) -> Result<()> {
        let Self { saved, state, authenticator, .. } = self;
        let returned =
            to_json(&FinishedRedirect { saved, state, login, expires: cx.now() + PAGE_LIFETIME });
        let context = returned_context(state, &authenticator);
        store(cx, state, &cx.seal(Purpose::UpstreamSignIn, &context, &returned)?);
        Ok(())
    }

    /// Fails on a replay, whether or not the upstream would have noticed.
    pub async fn spend(&self, cx: &Cx<'_>, owner: QuotaOwner) -> Result<()> {
        let used = Key::new(RecordKind::UsedCallback, &[&self.state.0]);
        if records::mark(cx, used, cx.now() + PAGE_LIFETIME, owner).await? {
            Ok(())
        } else {
            Err(not_signed_in("the callback was replayed"))
        }
    }
}

/// Keeps a [`FinishedRedirect`] from opening as a [`PendingRedirect`], or at another callback.
fn returned_context(state: Id, authenticator: &str) -> Vec<u8> {
    [&state.0, authenticator.as_bytes()].concat()
}

fn open<T: DeserializeOwned>(cx: &Cx, context: &[u8], sealed: &str) -> Option<T> {
    serde_json::from_slice(&cx.open(Purpose::UpstreamSignIn, context, sealed)?).ok()
}

/// Spreads `sealed` over the cookies of `state`, and clears those that are left over.
fn store(cx: &Cx, state: Id, sealed: &str) {
    let mut parts = sealed.as_bytes().chunks(COOKIE_BYTES).map(String::from_utf8_lossy);
    for name in (0..).map(|index| cookie_name(state, index)) {
        match parts.next() {
            Some(part) => cookies::set(cx, &name, &part, CookieLife::For(PAGE_LIFETIME)),
            None if cookies::get(cx, &name).is_some() => cookies::clear(cx, &name),
            None => break,
        }
    }
}

fn cookie_name(state: Id, index: usize) -> String {
    format!("{COOKIE}{:x}_{index}", state.number())
}
