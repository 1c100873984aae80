//! The stylesheet, and the content security policy that allows it and little else.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::codec::sha256;
use crate::config::{Branding, web_url};

/// The one script: it submits the form, or follows the link, whose id is `next`.
pub const SCRIPT: &str = include_str!("templates/next.js");

pub struct Theme {
    pub stylesheet: String,
    common_policy: String,
    script_source: String,
}

/// What one page needs beyond the common policy.
#[derive(Default)]
pub struct Policy<'a> {
    pub script: bool,
    /// URLs that it loads in frames.
    pub frames: &'a [String],
    /// A URL whose origin may frame it.
    pub framed_by: Option<&'a str>,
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
        Self { stylesheet, common_policy, script_source: hash_source(SCRIPT) }
    }

    pub fn policy(&self, page: &Policy) -> String {
        let ancestor = page.framed_by.and_then(origin);
        let mut policy = format!(
            "{}; frame-ancestors {}",
            self.common_policy,
            ancestor.as_deref().unwrap_or("'none'")
        );
        if page.script {
            policy.extend(["; script-src ", &self.script_source]);
        }
        let mut origins: Vec<_> = page.frames.iter().filter_map(|url| origin(url)).collect();
        origins.dedup();
        if !origins.is_empty() {
            policy.extend(["; frame-src ", &origins.join(" ")]);
        }
        policy
    }
}

/// Browsers hash an element's text after making its line ends LF.
fn hash_source(inline: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(sha256(inline.replace("\r\n", "\n"))))
}

fn origin(url: &str) -> Option<String> {
    Some(web_url(url).ok()?.origin().ascii_serialization())
}

/// Whether dark text has more contrast on it than white, by WCAG's luminance with a gamma of 2.
fn is_light(color: [u8; 3]) -> bool {
    let [red, green, blue] = color.map(|channel| (f64::from(channel) / 255.0).powi(2));
    0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.22
}
