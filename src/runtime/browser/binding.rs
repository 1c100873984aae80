//! State that travels with one browser.
//!
//! A sign-in in progress is stored nowhere. It is sealed into the page's form, and opens only beside
//! the cookie of the browser that it was sent to, which is also the defence against forged forms.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::cookies::{self, CookieLife};
use crate::base::crypto::Purpose;
use crate::base::encoding::to_json;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Method;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;

/// How long a user has to finish with a page.
pub const PAGE_LIFETIME: Duration = Duration::from_secs(30 * 60);
const BROWSER: &str = "browser";
/// The name is part of the format.
const CANARY: &str = "stay";
const BROWSER_NAMES: u64 = 16;

#[derive(Serialize, Deserialize)]
struct Expiring<T> {
    value: T,
    expires: Timestamp,
}

/// Seals `value` so that it opens only in this browser, and not for long.
pub fn seal(cx: &Cx, purpose: Purpose, value: &impl Serialize) -> Result<String> {
    let browser = id(cx)?;
    let expires = cx.now() + PAGE_LIFETIME;
    // Another site can get a page of its own, but that does not open beside the victim's cookie. So
    // it cannot sign them in as someone else (RFC 6749 §10.12).
    cx.seal(purpose, &browser.0, &to_json(&Expiring { value, expires }))
}

/// The inverse of [`seal`]. It fails for a form that another site posted.
pub fn open<T: DeserializeOwned>(cx: &Cx, purpose: Purpose, sealed: Option<&str>) -> Result<T> {
    // A sibling subdomain can plant cookies, but the browser tells on it.
    let site = cx.request.header("sec-fetch-site");
    ensure(
        cx.request.method != Method::Post || !matches!(site, Some("cross-site" | "same-site")),
        Code::InvalidRequest,
        "the form was sent from another site",
    )?;
    let open = |browser: Id| {
        let plain = cx.open(purpose, &browser.0, sealed?)?;
        serde_json::from_slice::<Expiring<T>>(&plain).ok()
    };
    let opened = ids(cx).find_map(open).filter(|opened| cx.now() < opened.expires);
    opened.map(|opened| opened.value).ok_or_else(stale_page)
}

/// A name for this browser. One that has none is given one, in a cookie.
pub fn id(cx: &Cx) -> Result<Id> {
    if let Some(known) = ids(cx).next() {
        return Ok(known);
    }
    let new = give(cx, BROWSER, CookieLife::UntilClosed)?;
    cx.new_browser.set(Some(new));
    Ok(new)
}

/// Every name that this browser has been given.
pub fn ids<'a>(cx: &Cx<'a>) -> impl Iterator<Item = Id> + use<'a> {
    cx.new_browser.get().into_iter().chain(sent(cx, BROWSER))
}

/// A random cookie that this browser's next logout takes away, so its absence tells of that logout.
/// Whoever sits down there afterwards cannot put it back.
pub fn canary(cx: &Cx) -> Result<Id> {
    // It has to come with any logout that the session's cookie comes with.
    sent(cx, CANARY).next().map_or_else(|| give(cx, CANARY, CookieLife::UntilClosedCrossSite), Ok)
}

pub fn has_canary(cx: &Cx, canary: Id) -> bool {
    sent(cx, CANARY).any(|own| own == canary)
}

pub fn clear_canary(cx: &Cx) {
    sent(cx, CANARY).for_each(|own| cookies::clear(cx, &cookie_name(CANARY, own)));
}

fn give(cx: &Cx, kind: &str, keep: CookieLife) -> Result<Id> {
    let new = cx.new_id()?;
    cookies::set(cx, &cookie_name(kind, new), &new.text(), keep);
    Ok(new)
}

/// Tabs that open together each get an id, so they mostly get names of their own too.
fn cookie_name(kind: &str, id: Id) -> String {
    format!("{kind}{}", id.number() % BROWSER_NAMES)
}

fn sent<'a>(cx: &Cx<'a>, kind: &'static str) -> impl Iterator<Item = Id> + use<'a> {
    let sent = cookies::all(cx).filter(move |(name, _)| name.starts_with(kind));
    sent.filter_map(|(_, value)| Id::parse(value)).take(BROWSER_NAMES as usize)
}

/// The error for a page whose state does not open, which tells the user what to do.
pub fn stale_page() -> Error {
    Code::InvalidRequest.with(
        "this page has expired, was opened in another browser, or its cookie is blocked; \
         go back to the application and start again",
    )
}
