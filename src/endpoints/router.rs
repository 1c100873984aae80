//! Which request goes where, and what every response has in common.

use super::provider::Provider;
use super::{
    account, authorize, callback, cors, device, device_authorization, introspect, login, logout,
    par, register, revoke, revoke_user, token, upstream_logout, userinfo,
};
use crate::base::error::{Code, Error, Result};
use crate::base::host::{Host, LocalFuture};
use crate::base::http::{Method, Request, Response, wrong_method};
use crate::config::{Endpoint, Route};
use crate::login::pages::{self, Page};
use crate::runtime::browser::cookies;
use crate::runtime::context::Cx;

/// Answers a request whose path `route` matched. Every failure becomes a response.
pub async fn handle(
    provider: &Provider,
    host: &dyn Host,
    request: &Request,
    route: &Route,
) -> Response {
    let cx = &Cx::new(&provider.runtime, host, request);
    let endpoint = route.endpoint;
    let (methods, allow) = endpoint.methods();
    let response = match cx.request.method {
        method if methods.contains(&method) => dispatch(provider, cx, route)
            .await
            .unwrap_or_else(|error| report(provider, cx, endpoint, error)),
        Method::Options if !endpoint.is_page() => cors::preflight(cx, endpoint, allow),
        _ => report(provider, cx, endpoint, wrong_method(allow)).header("allow", allow),
    };
    finish(cx, endpoint, response)
}

/// Answers a request that could not be read to its end.
pub fn refuse(
    provider: &Provider,
    host: &dyn Host,
    request: &Request,
    endpoint: Endpoint,
    error: Error,
) -> Response {
    let cx = &Cx::new(&provider.runtime, host, request);
    finish(cx, endpoint, report(provider, cx, endpoint, error))
}

/// Boxed one by one, so that a request pays only for its own endpoint's state.
fn dispatch<'a>(
    provider: &'a Provider,
    cx: &'a Cx<'a>,
    route: &'a Route,
) -> LocalFuture<'a, Result<Response>> {
    let documents = &provider.documents;
    let authenticator = route.authenticator.as_deref().unwrap_or_default();
    match route.endpoint {
        // A link checker's visit must sign no one in or out, and use nothing up.
        Endpoint::Callback | Endpoint::Account | Endpoint::Logout | Endpoint::Device
            if cx.request.method == Method::Head =>
        {
            Box::pin(async { Ok(pages::head_only()) })
        }
        Endpoint::Discovery => Box::pin(async { Ok(documents.metadata()) }),
        Endpoint::Jwks => Box::pin(async { Ok(documents.jwks()) }),
        Endpoint::Authorize => Box::pin(authorize::handle(provider, cx)),
        Endpoint::Login => Box::pin(login::handle(provider, cx)),
        Endpoint::Callback => Box::pin(callback::handle(provider, cx, authenticator)),
        Endpoint::UpstreamLogout => Box::pin(upstream_logout::backchannel(cx, authenticator)),
        Endpoint::LoggedOut => Box::pin(async { upstream_logout::returned(provider, cx) }),
        Endpoint::RevokeUser => Box::pin(revoke_user::handle(provider, cx)),
        Endpoint::Token => Box::pin(token::handle(provider, cx)),
        Endpoint::Userinfo => Box::pin(userinfo::handle(cx)),
        Endpoint::Introspect => Box::pin(introspect::handle(provider, cx)),
        Endpoint::Revoke => Box::pin(revoke::handle(provider, cx)),
        Endpoint::Logout => Box::pin(logout::handle(provider, cx)),
        Endpoint::Par => Box::pin(par::handle(provider, cx)),
        Endpoint::DeviceAuthorization => Box::pin(device_authorization::handle(provider, cx)),
        Endpoint::Account => Box::pin(account::handle(provider, cx)),
        Endpoint::Register => Box::pin(register::handle(cx)),
        Endpoint::Device => Box::pin(device::handle(provider, cx)),
    }
}

/// An error in the form that the endpoint's callers read.
fn report(provider: &Provider, cx: &Cx, endpoint: Endpoint, error: Error) -> Response {
    if endpoint.is_page() {
        let params = cx.request.raw_params().unwrap_or_default();
        return pages::error(&Page::new(cx, &provider.theme, params.get("ui_locales")), error);
    }
    if endpoint == Endpoint::Userinfo || error.code == Code::InvalidToken {
        return userinfo::challenge(cx, error);
    }
    // A client that tried the header must be answered with a challenge (RFC 6749 §5.2).
    let challenges =
        error.code == Code::InvalidClient && cx.request.header("authorization").is_some();
    let response = Response::json_error(error);
    if challenges {
        response.header("www-authenticate", format!("Basic realm=\"{}\"", cx.config.site.host()))
    } else {
        response
    }
}

fn finish(cx: &Cx, endpoint: Endpoint, mut response: Response) -> Response {
    let outcome = response.error.as_ref().map_or("ok", |error| error.code.name());
    cx.metrics().count("requests", &[("endpoint", endpoint.name()), ("outcome", outcome)]);
    if let Some(error) = &response.error {
        cx.log_failure(endpoint.name(), error);
    }
    cookies::add_new(cx, &mut response);
    if endpoint.is_page() { response } else { cors::allow(cx, endpoint, response) }
}
