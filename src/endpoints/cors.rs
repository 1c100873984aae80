//! CORS, for applications that run in the browser. No endpoint that allows it reads a cookie.

use crate::base::http::Response;
use crate::config::{Endpoint, origin_of};
use crate::runtime::context::Cx;

/// Answers an `OPTIONS` request. `methods` is the endpoint's `Allow` header.
pub fn preflight(cx: &Cx, endpoint: Endpoint, methods: &'static str) -> Response {
    let response = Response::new(204).header("allow", methods);
    if !endpoint.is_public() && allowed_origin(cx).is_none() {
        return response;
    }
    response
        .header("access-control-allow-methods", methods)
        // `*` covers every header but `authorization`, which has to be named.
        .header("access-control-allow-headers", "authorization, content-type, dpop, *")
        .header("access-control-max-age", "3600")
}

/// Lets a page on an application's origin read `response`.
pub fn allow(cx: &Cx, endpoint: Endpoint, response: Response) -> Response {
    if endpoint.is_public() {
        return response.header("access-control-allow-origin", "*");
    }
    match allowed_origin(cx) {
        Some(origin) => response
            .header("access-control-allow-origin", origin.to_owned())
            .header("access-control-expose-headers", "www-authenticate")
            .header("vary", "origin"),
        None => response,
    }
}

fn allowed_origin<'a>(cx: &Cx<'a>) -> Option<&'a str> {
    // A client that registers itself may be a page on any site, and a preflight names no client.
    let is_allowed = |origin: &&str| {
        cx.config.origins.contains(*origin) || cx.config.registration.is_some() && is_origin(origin)
    };
    cx.request.header("origin").filter(is_allowed)
}

fn is_origin(text: &str) -> bool {
    origin_of(text).is_some_and(|origin| origin == text)
}
