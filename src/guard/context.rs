//! One request at one guard.

use std::rc::Rc;

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use super::caches::{Caches, Checked};
use super::head::RequestHead;
use super::identity::{Identity, size_of_claims};
use crate::base::crypto::sha256;
use crate::base::error::Result;
use crate::config::{Guard, Rp};
use crate::login::pages::{Page, Theme};
use crate::oauth::tokens::Bearer;
use crate::runtime::context::Cx;

/// Beside all that is not ASCII: what a URL in a header cannot have, or a browser would read as
/// something else.
const NOT_IN_URLS: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'\\');

/// With a remote store, a browser's check is reused for this part of `ttl.session_idle` at most.
const REUSES_PER_IDLE_TIME: u32 = 100;

/// What every step of a guard's work needs. Unless the request is ambiguous, its host is well formed
/// and is one of the guard's.
#[derive(Clone, Copy)]
pub struct GuardCx<'a> {
    pub cx: &'a Cx<'a>,
    pub guard: &'a Guard,
    pub head: &'a RequestHead,
    pub caches: &'a Caches,
    pub theme: &'a Theme,
}

impl<'a> GuardCx<'a> {
    /// The application that browsers sign in as.
    pub fn rp(self) -> Option<&'a Rp> {
        self.cx.config.rp(self.guard.client_id.as_deref()?)
    }

    /// The access token that the guard is to check, if the request has one.
    pub fn bearer(self) -> Result<Option<Bearer<'a>>> {
        if self.guard.checks_tokens() { Bearer::read(self.cx) } else { Ok(None) }
    }

    pub fn page(self) -> Page<'a> {
        Page::new(self.cx, self.theme, None)
    }

    /// Where a browser is. No header is asked for the scheme, since a client can forge those.
    pub fn origin(self) -> String {
        format!("{}{}", self.cx.config.site.scheme(), self.head.authority)
    }

    /// The URL of `path` under the guard's own.
    pub fn url(self, path: &str) -> String {
        [&self.origin(), self.guard.path.as_str(), path].concat()
    }

    /// The URL of `path` as a program has it, which for an `https` resource is `https`.
    pub fn api_url(self, path: &[u8]) -> String {
        let authority = &self.head.authority;
        let https_host = self.guard.resource.as_ref().and_then(|one| one.https_host.as_deref());
        let is_https = https_host == Some(authority.name());
        let scheme = if is_https { "https://" } else { self.cx.config.site.scheme() };
        format!("{scheme}{authority}{}", url_text(path))
    }

    /// What the guard's cookie and `state` are sealed to, so that they open at no other host or guard.
    pub fn seal_context(self) -> String {
        let client_id = self.guard.client_id.as_deref().unwrap_or_default();
        [self.head.authority.name(), self.guard.path.as_path(), client_id].join(" ")
    }

    /// The identity that `check` finds in the store, or the one that it has found before if that still
    /// serves. `credential` is all that the identity depends on.
    pub async fn checked<I: Into<Rc<Identity>>, E>(
        self,
        credential: &[&str],
        check: impl Future<Output = Result<Option<I>, E>>,
    ) -> Result<Option<Rc<Identity>>, E> {
        let (key, at) = (sha256(credential.join("\n")), self.cx.now());
        if let Some(known) = self.caches.checked.get(&key).filter(|known| self.may_reuse(known)) {
            return Ok(Some(known.identity.clone()));
        }
        let (identity, read_set) = self.cx.store().track(Box::pin(check)).await;
        let Some(identity) = identity?.map(I::into) else { return Ok(None) };
        if read_set.is_some() || !self.guard.max_staleness.is_zero() {
            let checked = Checked { identity: identity.clone(), at, read_set };
            self.caches.checked.put(key, Rc::new(checked), size_of_claims(&identity.claims));
        }
        Ok(Some(identity))
    }

    fn may_reuse(self, Checked { identity, at, read_set }: &Checked) -> bool {
        let (cx, now) = (self.cx, self.cx.now());
        // A clock that has gone back must not prolong it either.
        if !(*at..identity.expires).contains(&now) {
            return false;
        }
        // A session idles out with no record changing, and only a check notes that it is in use.
        let idle = cx.config.session_idle.filter(|_| identity.is_browser);
        if let Some(read_set) = read_set {
            return idle.is_none() && cx.store().is_unchanged(read_set);
        }
        // Asking the store would cost a round trip, so a revocation may take this long to be noticed.
        let staleness = self.guard.max_staleness;
        now < *at + idle.map_or(staleness, |idle| staleness.min(idle / REUSES_PER_IDLE_TIME))
    }
}

/// A path and query from a request, fit to follow an origin in a `Location`.
pub fn url_text(target: &[u8]) -> String {
    let slash = if target.starts_with(b"/") { "" } else { "/" };
    format!("{slash}{}", percent_encode(target, NOT_IN_URLS))
}
