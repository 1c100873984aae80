//! The provider's cookies. Each issuer's have a prefix of their own, which callers never see.

use std::time::Duration;

use cookie::{Cookie, SameSite};

use crate::base::http::Response;
use crate::runtime::context::Cx;

const FAMILY: &str = "oidc_";

/// How long a browser keeps a cookie.
#[derive(Clone, Copy)]
pub enum CookieLife {
    UntilClosed,
    /// The same, and sent across sites too: in a frame with `prompt=none`, or with a posted request.
    UntilClosedCrossSite,
    For(Duration),
}

/// Whether `cookie`, as `name=value`, is one of this provider's, for any issuer.
pub fn is_own_cookie(cookie: &str) -> bool {
    after_family(cookie.as_bytes()).is_some()
}

/// Whether `cookie` is this issuer's, or one of its guards'.
pub fn is_issuers_cookie(cx: &Cx, cookie: &[u8]) -> bool {
    let tag = cx.config.site.tag().as_bytes();
    after_family(cookie)
        .and_then(|rest| rest.strip_prefix(tag))
        .is_some_and(|rest| rest.starts_with(b"_"))
}

fn after_family(cookie: &[u8]) -> Option<&[u8]> {
    let unprefixed = cookie.strip_prefix(b"__Host-").or(cookie.strip_prefix(b"__Secure-"));
    unprefixed.unwrap_or(cookie).strip_prefix(FAMILY.as_bytes())
}

/// The path under which the cookies are sent. It is empty at the root.
fn path<'a>(cx: &Cx<'a>) -> &'a str {
    cx.guard.map_or(cx.config.site.base_path(), |guard| guard.path.as_str())
}

/// Visits the pieces of what the names start with. A guard may have two such prefixes.
///
/// An issuer or a guard with a path keeps its cookies from the applications that share its host, at
/// the price of the `__Host-` prefix.
fn for_each_prefix(cx: &Cx, visit: &mut dyn FnMut(&[&str])) {
    let site = &cx.config.site;
    // A browser lets no other host, and no plain-http page, set a `__Host-` cookie. Any other
    // cookie could be planted by a sibling subdomain (RFC 6265 §8.6).
    let protection = match (site.is_https(), path(cx)) {
        (false, _) => "",
        (true, "") => "__Host-",
        (true, _) => "__Secure-",
    };
    let Some(guard) = cx.guard else { return visit(&[protection, FAMILY, site.tag(), "_"]) };
    visit(&[protection, FAMILY, site.tag(), "_g", &guard.tag, "_"]);
    if let Some(tag) = &guard.client_tag {
        visit(&[protection, FAMILY, site.tag(), "_g", tag, "_"]);
    }
}

/// This issuer's cookies, by the names that [`set`] takes.
pub fn all<'a>(cx: &Cx<'a>) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
    let mut found = Vec::new();
    for_each_prefix(cx, &mut |prefix| {
        for cookie in cx.request.cookies() {
            let rest = prefix.iter().try_fold(cookie, |rest, piece| rest.strip_prefix(piece));
            if let Some(pair) = rest.and_then(|rest| rest.split_once('=')) {
                found.push(pair);
            }
        }
    });
    found.into_iter()
}

pub fn get<'a>(cx: &Cx<'a>, name: &str) -> Option<&'a str> {
    all(cx).find(|(own, _)| *own == name).map(|(_, value)| value)
}

/// Sets a cookie on the response, whichever that turns out to be. Scripts cannot read it.
pub fn set(cx: &Cx, name: &str, value: &str, keep: CookieLife) {
    let site = &cx.config.site;
    let mut cookie = Cookie::build((name, value))
        .path(Some(path(cx)).filter(|path| !path.is_empty()).unwrap_or("/"))
        .http_only(true)
        .secure(site.is_https())
        .same_site(SameSite::Lax);
    match keep {
        // Browsers take `None` only with `Secure`.
        CookieLife::UntilClosedCrossSite if site.is_https() => {
            cookie = cookie.same_site(SameSite::None)
        }
        CookieLife::For(lifetime) => {
            cookie = cookie.max_age(lifetime.try_into().unwrap_or_default())
        }
        CookieLife::UntilClosed | CookieLife::UntilClosedCrossSite => {}
    }
    let line = cookie.to_string();
    for_each_prefix(cx, &mut |prefix| cx.new_cookies.borrow_mut().push(prefix.concat() + &line));
}

pub fn clear(cx: &Cx, name: &str) {
    set(cx, name, "", CookieLife::For(Duration::ZERO));
}

/// Puts the cookies that this request has set or cleared on its `response`.
pub fn add_new(cx: &Cx, response: &mut Response) {
    response
        .headers
        .extend(cx.new_cookies.take().into_iter().map(|one| ("set-cookie", one.into())));
}
