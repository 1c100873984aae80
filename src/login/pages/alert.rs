//! The message above a form that is shown again.

use std::time::Duration;

use askama::Template;

use super::page::Page;
use super::theme::ContentPolicy;
use crate::base::http::Response;
use crate::base::time::whole_secs;

const A_FEW_MINUTES: Duration = Duration::from_secs(15 * 60);

/// What went wrong with a form that is shown again.
#[derive(Clone, Copy)]
pub enum Alert {
    MissingPassword,
    WrongPassword,
    WrongCode,
    WrongFactorCode,
    WrongPasskey,
    Throttled(Duration),
    /// The same for one-time codes, where the wait can be a day.
    CodesThrottled(Duration),
    Unavailable,
}

impl Alert {
    pub(super) fn text<'a>(self, page: &Page<'a>) -> &'a str {
        match self {
            Self::MissingPassword => &page.texts.missing_password,
            Self::WrongPassword => &page.texts.wrong_password,
            Self::WrongCode => &page.texts.device_wrong_code,
            Self::WrongFactorCode => &page.texts.factor_wrong_code,
            Self::WrongPasskey => &page.texts.passkey_wrong,
            Self::CodesThrottled(wait) if wait > A_FEW_MINUTES => &page.texts.factor_throttled,
            Self::Throttled(_) | Self::CodesThrottled(_) => &page.texts.throttled,
            Self::Unavailable => &page.texts.unavailable,
        }
    }

    /// The response with a form. `passkey` if the page has the script for those.
    pub(super) fn respond(
        alert: Option<Self>,
        page: &Page,
        passkey: bool,
        template: &impl Template,
    ) -> Response {
        let respond = |status| {
            page.respond(status, template, ContentPolicy { passkey, ..ContentPolicy::default() })
        };
        match alert {
            Some(Self::Throttled(wait) | Self::CodesThrottled(wait)) => {
                respond(429).header("retry-after", whole_secs(wait).to_string())
            }
            Some(Self::Unavailable) => respond(503),
            _ => respond(200),
        }
    }
}
