//! Where a client that registers itself may have browsers sent.

use regex_lite::Regex;
use url::Url;

use crate::base::crypto::sha256;
use crate::base::limits;
use crate::config::schema::{List, Node, Text, whole_match};
use crate::config::urls::{exact_uri, is_loopback, web_url, without_loopback_port};

/// Schemes that a browser or the system handles itself, so that no application can own them.
const NOT_PRIVATE_USE: [&str; 15] = [
    "about",
    "blob",
    "chrome",
    "content",
    "file",
    "filesystem",
    "ftp",
    "intent",
    "jar",
    "mailto",
    "sms",
    "tel",
    "view-source",
    "ws",
    "wss",
];

/// The operator's patterns, on top of the rules that hold for every such URI.
pub struct RedirectPolicy {
    /// Empty to allow all.
    allowed: Vec<Regex>,
    blocked: Vec<Regex>,
}

/// Stands for one redirect URI, in far less room. All ports of a loopback URI have the same one,
/// since a native application listens on whichever is free (RFC 8252 §7.3).
pub type UriDigest = [u8; 12];

impl RedirectPolicy {
    pub fn read(allowed: &Node<List<Text>>, blocked: &Node<List<Text>>) -> Self {
        for pattern in allowed.items() {
            pattern.warn_if(
                pattern.str().is_some_and(has_open_host),
                "has \".*\" or \".+\" in its host, which also matches a \"/\" and so any host; \
                 write \"[a-z0-9-]+\", and end the host with \"/\"",
            );
        }
        Self { allowed: allowed.parse_each(whole_match), blocked: blocked.parse_each(whole_match) }
    }

    /// Fails, and says why, unless browsers may be sent to `uri`.
    pub fn check(&self, uri: &str) -> Result<(), &'static str> {
        // As a browser reads it, or `/allowed/../other` would pass for a URI under `/allowed/`.
        let url = well_formed(uri)?;
        let without_slash = url.as_str().strip_suffix('/').filter(|bare| *bare == uri);
        let matches = |pattern: &Regex| {
            pattern.is_match(url.as_str()) || without_slash.is_some_and(|uri| pattern.is_match(uri))
        };
        let is_allowed = self.allowed.is_empty() || self.allowed.iter().any(matches);
        if is_allowed && !self.blocked.iter().any(matches) {
            Ok(())
        } else {
            Err("is not one that the provider's operator allows")
        }
    }
}

/// The digest by which a client's own list of URIs is kept.
pub fn uri_digest(uri: &str) -> UriDigest {
    let digest = match without_loopback_port(uri) {
        Some((host, "")) => sha256(format!("http://{host}/")),
        Some((host, rest)) => sha256(format!("http://{host}{rest}")),
        None => sha256(uri),
    };
    digest.first_chunk().copied().unwrap_or_default()
}

fn well_formed(uri: &str) -> Result<Url, &'static str> {
    const KINDS: &str = "must be https, http on loopback, or have a private-use scheme";
    if uri.len() > limits::CLIENT_URL {
        return Err("is longer than 512 bytes");
    }
    let url = Url::parse(&exact_uri(uri)?).or(Err(KINDS))?;
    match url.scheme() {
        // Each of these lets one host pass for another, to a pattern or to a user.
        _ if uri.contains('\\') || url.host_str().is_some_and(|host| host.ends_with('.')) => {
            Err("must have no backslash, and no dot at the end of its host")
        }
        _ if !url.username().is_empty() || url.password().is_some() => {
            Err("must have no user name")
        }
        "http" if !is_loopback(&url) => Err(KINDS),
        "http" | "https" => web_url(uri),
        scheme if NOT_PRIVATE_USE.contains(&scheme) => Err(KINDS),
        _ => Ok(url),
    }
}

fn has_open_host(pattern: &str) -> bool {
    let web = pattern.split_once("://").filter(|(scheme, _)| scheme.contains("http"));
    let host = web.and_then(|(_, rest)| rest.split('/').next()).unwrap_or_default();
    let unescaped = host.replace(r"\.", "");
    unescaped.contains(".*") || unescaped.contains(".+")
}
