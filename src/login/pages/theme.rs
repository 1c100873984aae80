//! The stylesheet, and the content security policy that allows it and little else.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::base::crypto::sha256;
use crate::config::{Branding, origin_of};

/// Passes the fragment of the page's URL on to the next. Every page has it.
pub const FRAGMENT_SCRIPT: &str = include_str!("templates/fragment.js");
/// Asks the browser for a passkey, for the form whose id is `passkey`.
pub const PASSKEY_SCRIPT: &str = include_str!("templates/passkey.js");
/// Submits the form, or follows the link, whose id is `next`.
pub const SCRIPT: &str = include_str!("templates/next.js");

/// What is the same on all pages of one provider. It is built at load.
pub struct Theme {
    pub stylesheet: String,
    common_policy: String,
    fragment_source: String,
    script_source: String,
    passkey_source: String,
}

/// What one page needs beyond the common policy.
#[derive(Default)]
pub struct ContentPolicy<'a> {
    pub script: bool,
    pub passkey: bool,
    /// URLs whose origins may frame it.
    pub framed_by: &'a [&'a str],
}

impl Theme {
    pub fn new(branding: &Branding) -> Self {
        let [red, green, blue] = branding.color;
        let on_accent = if is_light(branding.color) { "#111" } else { "#fff" };
        let stylesheet = format!(
            ":root{{--accent:#{red:02x}{green:02x}{blue:02x};--on-accent:{on_accent}}}\n{}",
            include_str!("templates/style.css")
        );
        // `data:` is for the empty icon, which keeps browsers from asking an upstream for one.
        let logo = branding.logo.as_ref().map_or("", |logo| &logo.source);
        // No `form-action`: browsers apply it to every redirect after the form, the application's own too.
        let common_policy = format!(
            "default-src 'none'; base-uri 'none'; style-src {}; img-src {}",
            hash_source(&stylesheet),
            format!("data: {}", logo.trim_start_matches("data:")).trim_end(),
        );
        Self {
            stylesheet,
            common_policy,
            fragment_source: hash_source(FRAGMENT_SCRIPT),
            script_source: hash_source(SCRIPT),
            passkey_source: hash_source(PASSKEY_SCRIPT),
        }
    }

    /// `frames` are the URLs that the page loads in frames.
    pub fn policy(&self, page: &ContentPolicy, frames: &[String]) -> String {
        let ancestors = sources(page.framed_by.iter().copied());
        let ancestors = ancestors.as_deref().unwrap_or("'none'");
        let mut policy = format!("{}; frame-ancestors {ancestors}", self.common_policy);
        policy.extend(["; script-src ", &self.fragment_source]);
        if page.script {
            policy.extend([" ", &self.script_source]);
        }
        if page.passkey {
            policy.extend([" ", &self.passkey_source]);
        }
        if let Some(origins) = sources(frames.iter().map(String::as_str)) {
            policy.extend(["; frame-src ", &origins]);
        }
        policy
    }
}

/// Browsers hash an element's text after making its line ends LF.
fn hash_source(inline: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(sha256(inline.replace("\r\n", "\n"))))
}

/// The origins of `urls` as a source list, unless there is none.
fn sources<'a>(urls: impl Iterator<Item = &'a str>) -> Option<String> {
    let origins: BTreeSet<_> = urls.filter_map(origin_of).collect();
    (!origins.is_empty()).then(|| Vec::from_iter(origins).join(" "))
}

/// Whether dark text has more contrast on it than white, by WCAG's luminance with a gamma of 2.
fn is_light(color: [u8; 3]) -> bool {
    let [red, green, blue] = color.map(|channel| (f64::from(channel) / 255.0).powi(2));
    0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.22
}
