//! Choosing a page's language.

use std::cmp::Reverse;

use crate::config::{Branding, Language};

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
