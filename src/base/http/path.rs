//! Whether a request's path is under a prefix, whichever way the server behind the gateway reads it.
//!
//! Servers disagree. Some decode `%2F`, and some decode twice. Some resolve `..`, merge `//`, drop
//! `;x`, take `\` for `/` or ignore case. Trying every combination would never be complete. So a path
//! is under a prefix for certain only if it is written so, and possibly so if the prefix's segments
//! can be found in what is left after all of those at once.

use std::cell::OnceCell;

use percent_encoding::percent_decode;

use super::matching::Match;

/// What ends a segment, or the path, for some server.
const SEPARATORS: [char; 6] = ['/', '\\', ';', '#', '?', '\0'];
/// A path that is encoded more deeply than this may be anything.
const MAX_DECODINGS: usize = 3;

/// A path that stands for itself and all that is under it. It has one spelling.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Prefix(String);

/// A request's path, without its query.
pub struct Path<'a> {
    written: &'a [u8],
    /// Made only if some prefix is more than `/`. `None` if it is encoded too deeply.
    plain: OnceCell<Option<Plain>>,
}

/// A path that has been decoded, and is in lower case.
struct Plain {
    text: String,
    /// It has `..`, so it may not be under what it starts with.
    climbs: bool,
    /// A server may pass over some of its pieces: for `..`, as `;` parameters, or as a `//host`.
    skips: bool,
}

impl Prefix {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let path = text.strip_suffix('/').unwrap_or(text);
        let is_plain = |c: char| c.is_ascii_graphic() && c != '%' && !SEPARATORS.contains(&c);
        let is_segment =
            |one: &str| !one.is_empty() && !one.ends_with('.') && one.chars().all(is_plain);
        if text.contains('*') {
            Err("is a prefix already, so it takes no \"*\"")
        } else if text.starts_with('/') && path.split('/').skip(1).all(is_segment) {
            Ok(Self(path.to_owned()))
        } else {
            Err(
                "must be a plain ASCII path, such as /api/orders, with no //, dot segments or any of %;?#\\",
            )
        }
    }

    /// With no slash at the end, so the root is empty.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As an operator or a cookie writes it, so the root is `/`.
    pub fn as_path(&self) -> &str {
        if self.0.is_empty() { "/" } else { &self.0 }
    }

    /// Whether all that is under `other` is under this too.
    pub fn covers(&self, other: &Self) -> bool {
        self.starts(other.0.as_bytes())
    }

    pub fn matches(&self, path: &Path) -> Match {
        if self.0.is_empty() {
            return Match::Yes;
        }
        let Some(plain) = path.plain.get_or_init(|| Plain::of(path.written)) else {
            return Match::Maybe;
        };
        Match::of(self.starts(path.written) && !plain.climbs, || self.is_found_in(plain))
    }

    fn starts(&self, path: &[u8]) -> bool {
        matches!(path.strip_prefix(self.0.as_bytes()), Some([] | [b'/', ..]))
    }

    fn is_found_in(&self, plain: &Plain) -> bool {
        // Windows drops dots and spaces from the end of a name.
        let pieces = plain.text.split(SEPARATORS).map(|piece| piece.trim_end_matches(['.', ' ']));
        let mut pieces = pieces.map(str::trim_start).filter(|piece| !piece.is_empty());
        self.0.split('/').skip(1).all(|segment| {
            let is_same = |piece: &str| piece.eq_ignore_ascii_case(segment);
            if plain.skips { pieces.any(is_same) } else { pieces.next().is_some_and(is_same) }
        })
    }
}

impl<'a> Path<'a> {
    /// `target` is a path with any query.
    pub fn of(target: &'a [u8]) -> Self {
        let written = target.split(|&byte| byte == b'?').next().unwrap_or_default();
        Self { written, plain: OnceCell::new() }
    }

    /// As the client sent it.
    pub fn written(&self) -> &'a [u8] {
        self.written
    }
}

impl Plain {
    fn of(written: &[u8]) -> Option<Self> {
        let mut bytes = written.to_vec();
        for round in 0.. {
            let decoded: Vec<u8> = percent_decode(&bytes).collect();
            if decoded.len() == bytes.len() {
                break;
            } else if round == MAX_DECODINGS {
                return None;
            }
            bytes = decoded;
        }
        let text: String = String::from_utf8_lossy(&bytes).chars().filter_map(fold).collect();
        let is_climb =
            |piece: &str| piece.contains("..") && piece.chars().all(|c| ". ".contains(c));
        let climbs = text.split(SEPARATORS).any(is_climb);
        let is_rooted = text.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']));
        let skips = climbs || !is_rooted || text.contains(';');
        Some(Self { text, climbs, skips })
    }
}

/// The ASCII that a server may take `c` for, in lower case. URL parsers drop tabs and line breaks.
fn fold(c: char) -> Option<char> {
    let ascii = match c {
        '\x01'..='\x1f' => return None,
        // These become ASCII when their case is changed.
        'ı' | 'İ' => 'i',
        'ſ' => 's',
        '\u{212a}' => 'k',
        // And these full-width forms when they are normalised.
        '！'..='～' => char::from_u32(u32::from(c) - 0xfee0)?,
        _ => c,
    };
    Some(ascii.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_all(targets: &[&str], expected: Match) {
        let prefix = Prefix::parse("/admin").unwrap();
        for target in targets {
            assert_eq!(prefix.matches(&Path::of(target.as_bytes())), expected, "{target}");
        }
    }

    #[test]
    fn a_prefix_ends_at_a_segment() {
        assert_all(&["/admin", "/admin/", "/admin/x", "/admin?a=/../b"], Match::Yes);
        assert_all(&["/", "/admins", "/x/admin", "/x?/admin"], Match::No);
    }

    #[test]
    fn what_only_some_servers_read_as_the_prefix_is_a_maybe() {
        assert_all(
            &[
                "/ADMIN",
                "/%61dmin",
                "/%2561dmin",
                "//admin",
                "/admin;x",
                "/admin.",
                "/x/../admin",
                "/admin/../x",
            ],
            Match::Maybe,
        );
    }

    #[test]
    fn a_prefix_has_one_spelling() {
        assert_eq!(Prefix::parse("/a/"), Prefix::parse("/a"));
        for other in ["a", "/a//b", "/a/..", "/a%2Fb", "/a;b", "/a/*"] {
            assert!(Prefix::parse(other).is_err(), "{other}");
        }
    }
}
