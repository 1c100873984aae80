//! The provider's cookies, and state that travels with one browser.
//!
//! A sign-in in progress is stored nowhere. It is sealed into the page's form, and opens only beside
//! the cookie of the browser that it was sent to, which is also the defence against forged forms.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec::to_json;
use crate::context::Cx;
use crate::error::{Code, Error, Result, ensure};
use crate::http::Method;
use crate::id::Id;
use crate::seal::Purpose;
use crate::time::Timestamp;

/// How long a user has to finish with a page.
pub const PAGE_LIFETIME: Duration = Duration::from_secs(30 * 60);
const FAMILY: &str = "oidc_";
const BROWSER: &str = "browser";
const BROWSER_NAMES: u64 = 16;

#[derive(Clone, Copy)]
pub enum Keep {
    UntilClosed,
    /// The same, and sent across sites too: in a frame with `prompt=none`, or with a posted request.
    UntilClosedCrossSite,
    For(Duration),
}

#[derive(Serialize, Deserialize)]
struct Carried<T> {
    value: T,
    expires: Timestamp,
}

/// For any issuer.
pub fn is_own_cookie(cookie: &str) -> bool {
    let unprefixed = cookie.trim_start_matches("__Host-").trim_start_matches("__Secure-");
    unprefixed.starts_with(FAMILY)
}

impl<'a> Cx<'a> {
    /// An issuer with a path keeps its cookies from the applications that share its host, at the
    /// price of the `__Host-` prefix.
    fn cookie_prefix(&self) -> String {
        let site = &self.config.site;
        let guard = match (site.is_https(), site.base_path()) {
            (false, _) => "",
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
        };
        [guard, FAMILY, site.tag(), "_"].concat()
    }

    /// This issuer's cookies, by the names that `set_cookie` takes.
    pub fn cookies(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let prefix = self.cookie_prefix();
        self.request
            .cookies()
            .filter_map(move |cookie| cookie.strip_prefix(&prefix)?.split_once('='))
    }

    pub fn cookie(&self, name: &str) -> Option<&'a str> {
        self.cookies().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    pub fn set_cookie(&self, name: &str, value: &str, keep: Keep) {
        let site = &self.config.site;
        let mut cookie = Cookie::build((self.cookie_prefix() + name, value))
            .path(Some(site.base_path()).filter(|path| !path.is_empty()).unwrap_or("/"))
            .http_only(true)
            .secure(site.is_https())
            .same_site(SameSite::Lax);
        match keep {
            // Browsers take `None` only with `Secure`.
            Keep::UntilClosedCrossSite if site.is_https() => {
                cookie = cookie.same_site(SameSite::None)
            }
            Keep::For(lifetime) => cookie = cookie.max_age(lifetime.try_into().unwrap_or_default()),
            Keep::UntilClosed | Keep::UntilClosedCrossSite => {}
        }
        self.new_cookies.borrow_mut().push(cookie.to_string());
    }

    pub fn clear_cookie(&self, name: &str) {
        self.set_cookie(name, "", Keep::For(Duration::ZERO));
    }

    /// Seals `value` so that it opens only in this browser, and not for long.
    pub fn seal_for_browser(&self, purpose: Purpose, value: &impl Serialize) -> Result<String> {
        let browser = self.browser_id()?;
        let expires = self.now() + PAGE_LIFETIME;
        self.seal(purpose, &browser.0, &to_json(&Carried { value, expires }))
    }

    pub fn open_from_browser<T: DeserializeOwned>(
        &self,
        purpose: Purpose,
        sealed: Option<&str>,
    ) -> Result<T> {
        // A sibling subdomain can plant cookies, but the browser tells on it.
        let site = self.request.header("sec-fetch-site");
        ensure(
            self.request.method != Method::Post
                || !matches!(site, Some("cross-site" | "same-site")),
            Code::InvalidRequest,
            "the form was sent from another site",
        )?;
        let open = |browser: Id| {
            let plain = self.open(purpose, &browser.0, sealed?)?;
            serde_json::from_slice::<Carried<T>>(&plain).ok()
        };
        let carried =
            self.browser_ids().find_map(open).filter(|carried| self.now() < carried.expires);
        carried.map(|carried| carried.value).ok_or_else(stale_page)
    }

    /// A name for this browser. One that has none is given one, in a cookie.
    pub fn browser_id(&self) -> Result<Id> {
        if let Some(known) = self.browser_ids().next() {
            return Ok(known);
        }
        let new = self.new_id()?;
        // Tabs that open together each get an id, so they mostly get names of their own too.
        let name = format!("{BROWSER}{}", new.number() % BROWSER_NAMES);
        self.set_cookie(&name, &new.text(), Keep::UntilClosed);
        self.new_browser.set(Some(new));
        Ok(new)
    }

    /// Every name that this browser has been given.
    pub fn browser_ids(&self) -> impl Iterator<Item = Id> {
        let sent = self.cookies().filter(|(name, _)| name.starts_with(BROWSER));
        let sent = sent.filter_map(|(_, value)| Id::parse(value)).take(BROWSER_NAMES as usize);
        self.new_browser.get().into_iter().chain(sent)
    }
}

pub fn stale_page() -> Error {
    Code::InvalidRequest.with(
        "this page has expired, was opened in another browser, or its cookie is blocked; \
         go back to the application and start again",
    )
}
