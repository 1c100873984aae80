//! What every page has: a language, the branding, and headers that lock it down.

use std::cmp::Reverse;

use askama::Template;

use super::theme::{ContentPolicy, FRAGMENT_SCRIPT, PASSKEY_SCRIPT, SCRIPT, Theme};
use crate::base::error::Error;
use crate::base::http::{HTML, Response};
use crate::config::{Branding, Endpoint, Language, Rp, Texts};
use crate::runtime::context::Cx;

/// The setting of one page, which the functions of this folder fill with content.
pub struct Page<'a> {
    cx: &'a Cx<'a>,
    theme: &'a Theme,
    pub(super) branding: &'a Branding,
    pub(super) language: &'a Language,
    pub(super) texts: &'a Texts,
    /// Front-channel logout URLs, which it loads in hidden frames.
    pub(super) frames: Vec<String>,
}

impl<'a> Page<'a> {
    /// Picks the language: by `ui_locales`, or else by the browser's wishes.
    pub fn new(cx: &'a Cx, theme: &'a Theme, ui_locales: Option<&str>) -> Self {
        let branding = &cx.config.branding;
        let language = negotiate(branding, ui_locales, cx.request.header("accept-language"));
        Self { cx, theme, branding, language, texts: &language.texts, frames: Vec::new() }
    }

    /// Makes the page load these front-channel logout URLs, before it goes on anywhere.
    pub fn loading(self, frames: Vec<String>) -> Self {
        Self { frames, ..self }
    }

    pub(super) fn respond(
        &self,
        status: u16,
        template: &impl Template,
        policy: ContentPolicy,
    ) -> Response {
        let html = match template.render() {
            Ok(html) => html,
            Err(error) => return Response::json_error(Error::internal(error)),
        };
        let response = Response::private(status)
            .content(HTML, html.into_bytes())
            .header("content-language", self.language.tag.clone())
            .header("content-security-policy", self.theme.policy(&policy, &self.frames))
            .header("referrer-policy", "no-referrer")
            .header("x-content-type-options", "nosniff");
        // Another site must not trick a user into pressing a button in a frame (RFC 9700 §4.16).
        match policy.framed_by {
            [] => response.header("x-frame-options", "DENY"),
            _ => response,
        }
    }

    pub(super) fn stylesheet(&self) -> &str {
        &self.theme.stylesheet
    }

    pub(super) fn script(&self) -> &str {
        SCRIPT
    }

    pub(super) fn fragment_script(&self) -> &str {
        FRAGMENT_SCRIPT
    }

    pub(super) fn passkey_script(&self) -> &str {
        PASSKEY_SCRIPT
    }

    pub(super) fn path(&self, endpoint: Endpoint) -> &str {
        self.cx.config.site.path(endpoint)
    }

    pub(super) fn request_id(&self) -> &str {
        self.cx.request_id()
    }

    /// `text`, with the application's name in place of `{app}`. A name that it gave itself is marked.
    pub(super) fn about(&self, text: &str, rp: &Rp) -> String {
        let name = match &rp.self_registered {
            // The account page is the one listed client with no name.
            None if rp.name.is_empty() => self.texts.account_title.clone(),
            None => rp.name.clone(),
            Some(own) if rp.name.is_empty() => {
                own.publisher.as_ref().unwrap_or(&self.texts.unnamed_app).clone()
            }
            // Isolated, so that a name in another direction leaves the mark where it is.
            Some(_) => {
                self.texts.unverified_app.replace("{app}", &format!("\u{2068}{}\u{2069}", rp.name))
            }
        };
        text.replace("{app}", &name)
    }
}

/// The application's `ui_locales` first, then the browser's `Accept-Language` (RFC 9110 §12.5.4).
pub fn negotiate<'a>(
    branding: &'a Branding,
    ui_locales: Option<&str>,
    accept: Option<&str>,
) -> &'a Language {
    let mut accepted: Vec<_> =
        accept.unwrap_or_default().split(',').take(32).filter_map(weighted).collect();
    accepted.sort_by_key(|&(_, weight)| Reverse(weight));
    let asked = ui_locales.unwrap_or_default().split_ascii_whitespace();
    let mut wanted = asked.chain(accepted.into_iter().map(|(tag, _)| tag));
    wanted.find_map(|tag| branding.language(tag)).unwrap_or(&branding.default_language)
}

/// A tag and its weight in thousandths, unless that is zero.
fn weighted(entry: &str) -> Option<(&str, u16)> {
    let (tag, quality) = entry.split_once(';').unwrap_or((entry, "q=1"));
    let quality: f64 = quality.trim().strip_prefix("q=")?.parse().ok()?;
    (quality > 0.0).then_some((tag.trim(), (quality * 1000.0) as u16))
}
