//! One function for each page. The templates escape every value.

use askama::Template;

use super::alert::Alert;
use super::factors::PasskeyOffer;
use super::page::Page;
use super::theme::ContentPolicy;
use crate::base::error::{Code, Error};
use crate::base::http::{HTML, Response};
use crate::base::scope::Scope;
use crate::config::{Authenticator, Endpoint, RedirectUri, Rp};

/// What the password page shows. `flow` is the sealed sign-in that it posts back.
pub struct SignInForm<'a> {
    pub rp: &'a Rp,
    pub flow: &'a str,
    pub authenticator: &'a str,
    pub username: &'a str,
    pub passkey: Option<PasskeyOffer<'a>>,
    pub has_choice: bool,
    pub alert: Option<Alert>,
}

pub fn sign_in(page: &Page, form: &SignInForm) -> Response {
    #[derive(Template)]
    #[template(path = "sign_in.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        form: &'a SignInForm<'a>,
    }
    Alert::respond(form.alert, page, form.passkey.is_some(), &Html { page, form })
}

/// One button for each authenticator.
pub fn chooser(page: &Page, rp: &Rp, flow: &str, choices: &[&Authenticator]) -> Response {
    #[derive(Template)]
    #[template(path = "chooser.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        rp: &'a Rp,
        flow: &'a str,
        choices: &'a [&'a Authenticator],
    }
    page.respond(200, &Html { page, rp, flow, choices }, ContentPolicy::default())
}

/// Tells the user that the request failed, with the status and the description of `error`.
pub fn error(page: &Page, error: Error) -> Response {
    sign_in_error(page, error, None)
}

/// The same for a sign-in. `other_account` is a URL at which to sign in as someone else.
pub fn sign_in_error(page: &Page, error: Error, other_account: Option<&str>) -> Response {
    let texts = page.texts;
    failure(page, error, (&texts.denied_title, &texts.denied), None, other_account)
}

/// The same at a guard, where there is no application to go back to. `retry` is a URL to start over
/// at, and `other_account` one at which to sign in as someone else.
pub fn guard_error(
    page: &Page,
    error: Error,
    retry: Option<&str>,
    other_account: Option<&str>,
) -> Response {
    let texts = page.texts;
    failure(page, error, (&texts.forbidden_title, &texts.forbidden), retry, other_account)
}

/// `denied` is the title and the message for a user who may not come in.
fn failure(
    page: &Page,
    error: Error,
    denied: (&str, &str),
    retry: Option<&str>,
    other_account: Option<&str>,
) -> Response {
    #[derive(Template)]
    #[template(path = "error.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        title: &'a str,
        message: &'a str,
        error: &'a Error,
        retry: Option<&'a str>,
        other_account: Option<&'a str>,
    }
    let texts = page.texts;
    let (title, message) = match error.code {
        Code::AccessDenied | Code::InsufficientScope | Code::InsufficientUserAuthentication => {
            denied
        }
        Code::TemporarilyUnavailable | Code::ServerError => {
            (&*texts.error_title, &*texts.unavailable)
        }
        _ => (&*texts.error_title, &*texts.bad_request),
    };
    let html = Html { page, title, message, error: &error, retry, other_account };
    page.respond(error.status, &html, ContentPolicy::default()).reporting(error)
}

/// The Form Post Response Mode.
pub fn form_post(page: &Page, uri: &RedirectUri, fields: &[(&str, &str)]) -> Response {
    #[derive(Template)]
    #[template(path = "form_post.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        action: &'a str,
        fields: &'a [(&'a str, &'a str)],
    }
    let action = uri.as_str();
    // There is nothing to click, and `prompt=none` runs in the application's frame.
    let policy = ContentPolicy { script: true, framed_by: &[action], passkey: false };
    page.respond(200, &Html { page, action, fields }, policy)
}

/// A page with nothing to fill in.
#[derive(Clone, Copy)]
pub enum Notice<'a> {
    /// The browser goes on to `next`. The application that asked may show this in a frame.
    SignedOut {
        rp: Option<&'a Rp>,
        next: Option<&'a str>,
    },
    /// In place of a redirect to `next`, so that the page's frames are loaded first.
    Redirecting {
        next: &'a str,
    },
    /// The same, for a logout that `next` is still to finish.
    SigningOut {
        next: &'a str,
    },
    StillSignedIn,
    DeviceApproved,
    DeviceDenied,
}

pub fn notice(page: &Page, notice: Notice) -> Response {
    #[derive(Template)]
    #[template(path = "notice.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        title: &'a str,
        message: &'a str,
        next: Option<&'a str>,
    }
    let texts = page.texts;
    let (title, rp, next) = match notice {
        Notice::SignedOut { rp, next } => (&texts.signed_out_title, rp, next),
        Notice::Redirecting { next } => (&texts.returning, None, Some(next)),
        Notice::SigningOut { next } => (&texts.sign_out, None, Some(next)),
        Notice::StillSignedIn => (&texts.still_signed_in_title, None, None),
        Notice::DeviceApproved => (&texts.device_approved_title, None, None),
        Notice::DeviceDenied => (&texts.device_denied_title, None, None),
    };
    let stays = matches!(notice, Notice::StillSignedIn);
    let message = if stays { &texts.go_back } else { &texts.close_window };
    // Its only link leads back to the application, so there is no click to steal.
    let origins = rp.into_iter().flat_map(|rp| &rp.origins).map(String::as_str);
    let framed_by: Vec<_> = origins.chain(next).collect();
    let policy = ContentPolicy { script: next.is_some(), framed_by: &framed_by, passkey: false };
    page.respond(200, &Html { page, title, message, next }, policy)
}

/// Asks whether to sign out. With an `error`, it also says why the application's request was refused.
pub fn confirm_logout(page: &Page, flow: &str, error: Option<Error>) -> Response {
    #[derive(Template)]
    #[template(path = "confirm_logout.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        flow: &'a str,
        error: Option<&'a Error>,
    }
    let status = error.as_ref().map_or(200, |error| error.status);
    let html = Html { page, flow, error: error.as_ref() };
    Response {
        error: error.clone().map(Box::new),
        ..page.respond(status, &html, ContentPolicy::default())
    }
}

/// The answer to a `HEAD` request for a page.
pub fn head_only() -> Response {
    Response::private(200).content(HTML, Vec::new())
}

/// Asks for the code that a device shows (RFC 8628 §3.3).
pub fn enter_user_code(page: &Page, entry: &str, typed: &str, alert: Option<Alert>) -> Response {
    #[derive(Template)]
    #[template(path = "enter_user_code.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        entry: &'a str,
        typed: &'a str,
        alert: Option<Alert>,
    }
    Alert::respond(alert, page, false, &Html { page, entry, typed, alert })
}

/// Asks whether the user really wants to connect this device (RFC 8628 §5.4).
pub fn confirm_device(
    page: &Page,
    rp: &Rp,
    flow: &str,
    user_code: &str,
    scope: &Scope,
) -> Response {
    #[derive(Template)]
    #[template(path = "confirm_device.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        rp: &'a Rp,
        flow: &'a str,
        user_code: &'a str,
        scope: &'a Scope,
    }
    page.respond(200, &Html { page, rp, flow, user_code, scope }, ContentPolicy::default())
}
