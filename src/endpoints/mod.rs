//! The endpoints: one file each, from a request to a response.

mod authorize;
mod callback;
mod cors;
mod device;
mod device_authorization;
mod documents;
mod introspect;
mod login;
mod logout;
mod par;
mod revoke;
mod token;
mod userinfo;

pub use documents::Documents;

use crate::config::{Endpoint, Route};
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::host::{Level, LocalFuture};
use crate::http::{Method, Response};
use crate::pages::{self, Page};

impl Endpoint {
    fn methods(self) -> (&'static [Method], &'static str) {
        use Method::{Get, Head, Post};
        match self {
            Self::Discovery | Self::Jwks => (&[Get, Head], "GET, HEAD"),
            Self::Callback => (&[Get, Head], "GET, HEAD"),
            Self::Authorize | Self::Login | Self::Logout | Self::Device | Self::Userinfo => {
                (&[Get, Post, Head], "GET, POST, HEAD")
            }
            Self::Token
            | Self::Introspect
            | Self::Revoke
            | Self::Par
            | Self::DeviceAuthorization => (&[Post], "POST"),
        }
    }

    /// Whether people come here, rather than programs.
    fn is_page(self) -> bool {
        matches!(self, Self::Authorize | Self::Login | Self::Callback | Self::Logout | Self::Device)
    }

    /// Whether the answer is the same for everyone, and so needs no header read.
    pub fn is_public(self) -> bool {
        matches!(self, Self::Discovery | Self::Jwks)
    }

    pub fn reads_body(self, method: Method) -> bool {
        method == Method::Post && self.methods().0.contains(&method)
    }
}

pub async fn handle(cx: &Cx<'_>, route: &Route) -> Response {
    let endpoint = route.endpoint;
    let (methods, allow) = endpoint.methods();
    let response = match cx.request.method {
        method if methods.contains(&method) => {
            dispatch(cx, route).await.unwrap_or_else(|error| report(cx, endpoint, error))
        }
        Method::Options if !endpoint.is_page() => cors::preflight(cx, endpoint, allow),
        _ => {
            let error = Code::InvalidRequest.with(format!("the method must be one of {allow}"));
            report(cx, endpoint, error.with_status(405)).header("allow", allow)
        }
    };
    finish(cx, endpoint, response)
}

/// Answers a request that could not be read to its end.
pub fn refuse(cx: &Cx, endpoint: Endpoint, error: Error) -> Response {
    finish(cx, endpoint, report(cx, endpoint, error))
}

/// Boxed one by one, so that a request pays only for its own endpoint's state.
fn dispatch<'a>(cx: &'a Cx<'a>, route: &'a Route) -> LocalFuture<'a, Result<Response>> {
    let documents = &cx.provider.documents;
    match route.endpoint {
        // A link checker's visit must sign no one in or out, and use nothing up.
        Endpoint::Callback | Endpoint::Logout | Endpoint::Device
            if cx.request.method == Method::Head =>
        {
            Box::pin(async { Ok(pages::head_only()) })
        }
        Endpoint::Discovery => Box::pin(async { Ok(documents.metadata()) }),
        Endpoint::Jwks => Box::pin(async { Ok(documents.jwks()) }),
        Endpoint::Authorize => Box::pin(authorize::handle(cx)),
        Endpoint::Login => Box::pin(login::handle(cx)),
        Endpoint::Callback => {
            Box::pin(callback::handle(cx, route.authenticator.as_deref().unwrap_or_default()))
        }
        Endpoint::Token => Box::pin(token::handle(cx)),
        Endpoint::Userinfo => Box::pin(userinfo::handle(cx)),
        Endpoint::Introspect => Box::pin(introspect::handle(cx)),
        Endpoint::Revoke => Box::pin(revoke::handle(cx)),
        Endpoint::Logout => Box::pin(logout::handle(cx)),
        Endpoint::Par => Box::pin(par::handle(cx)),
        Endpoint::DeviceAuthorization => Box::pin(device_authorization::handle(cx)),
        Endpoint::Device => Box::pin(device::handle(cx)),
    }
}

/// An error in the form that the endpoint's callers read.
fn report(cx: &Cx, endpoint: Endpoint, error: Error) -> Response {
    if endpoint.is_page() {
        let params = cx.request.raw_params().unwrap_or_default();
        return pages::error(&Page::new(cx, params.get("ui_locales")), error);
    }
    if endpoint == Endpoint::Userinfo {
        return userinfo::challenge(cx, error);
    }
    // RFC 6749 §5.2.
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
        // Callers' mistakes are theirs to see; the provider's are the operator's.
        let level = if error.status >= 500 { Level::Warn } else { Level::Debug };
        cx.log(level, &format!("{}: {outcome}: {}", endpoint.name(), error.reason()));
    }
    for cookie in cx.new_cookies.take() {
        response = response.header("set-cookie", cookie);
    }
    if endpoint.is_page() { response } else { cors::allow(cx, endpoint, response) }
}
