//! The provider's cookies. Each issuer's have a prefix of their own, which callers never see.

use std::time::Duration;

use cookie::{Cookie, SameSite};

use super::context::Cx;

const FAMILY: &str = "oidc_";

/// How long a browser keeps a cookie.
#[derive(Clone, Copy)]
pub enum Keep {
    UntilClosed,
    /// The same, and sent across sites too: in a frame with `prompt=none`, or with a posted request.
    UntilClosedCrossSite,
    For(Duration),
}

/// Whether `cookie`, as `name=value`, is one of this provider's, for any issuer.
pub fn is_own_cookie(cookie: &str) -> bool {
    let unprefixed = cookie.trim_start_matches("__Host-").trim_start_matches("__Secure-");
    unprefixed.starts_with(FAMILY)
}

/// An issuer with a path keeps its cookies from the applications that share its host, at the
/// price of the `__Host-` prefix.
fn prefix(cx: &Cx) -> String {
    let site = &cx.config.site;
    let guard = match (site.is_https(), site.base_path()) {
        (false, _) => "",
        (true, "") => "__Host-",
        (true, _) => "__Secure-",
    };
    [guard, FAMILY, site.tag(), "_"].concat()
}

/// This issuer's cookies, by the names that [`set`] takes.
pub fn all<'a>(cx: &Cx<'a>) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
    let prefix = prefix(cx);
    cx.request.cookies().filter_map(move |cookie| cookie.strip_prefix(&prefix)?.split_once('='))
}

pub fn get<'a>(cx: &Cx<'a>, name: &str) -> Option<&'a str> {
    all(cx).find(|(own, _)| *own == name).map(|(_, value)| value)
}

/// Sets a cookie on the response, whichever that turns out to be. Scripts cannot read it.
pub fn set(cx: &Cx, name: &str, value: &str, keep: Keep) {
    let site = &cx.config.site;
    let mut cookie = Cookie::build((prefix(cx) + name, value))
        .path(Some(site.base_path()).filter(|path| !path.is_empty()).unwrap_or("/"))
        .http_only(true)
        .secure(site.is_https())
        .same_site(SameSite::Lax);
    match keep {
        // Browsers take `None` only with `Secure`.
        Keep::UntilClosedCrossSite if site.is_https() => cookie = cookie.same_site(SameSite::None),
        Keep::For(lifetime) => cookie = cookie.max_age(lifetime.try_into().unwrap_or_default()),
        Keep::UntilClosed | Keep::UntilClosedCrossSite => {}
    }
    cx.new_cookies.borrow_mut().push(cookie.to_string());
}

pub fn clear(cx: &Cx, name: &str) {
    set(cx, name, "", Keep::For(Duration::ZERO));
}

/// The `Set-Cookie` values that this request has made so far.
pub fn take_new(cx: &Cx) -> Vec<String> {
    cx.new_cookies.take()
}
