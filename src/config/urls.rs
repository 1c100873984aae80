//! What a URL or a path in the configuration must look like.

use url::{Host, Url};

/// Printable ASCII with no spaces, and so safe in a header.
pub fn is_ascii_word(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// A path that a browser would keep on the same host.
pub fn is_path(text: &str) -> bool {
    text.starts_with('/')
        && !text.starts_with("//")
        && is_ascii_word(text)
        && !text.contains(['#', '\\'])
}

/// An absolute URI that is safe in a header as it is written.
pub fn absolute_uri(text: &str) -> Result<Url, &'static str> {
    if !is_ascii_word(text) {
        return Err("must be ASCII with no spaces; percent-encode the rest");
    }
    let url = Url::parse(text)
        .or(Err("must be an absolute URL, such as https://app.example.com/path"))?;
    if ["javascript", "data", "vbscript"].contains(&url.scheme()) {
        return Err("must not be a script or data URL");
    }
    Ok(url)
}

/// An `http` or `https` URL with no credentials in it.
pub fn web_url(text: &str) -> Result<Url, &'static str> {
    let url = absolute_uri(text)?;
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    if !is_web || !url.username().is_empty() || url.password().is_some() {
        return Err("must be an http or https URL, with no user name");
    }
    Ok(url)
}

/// An issuer identifier (RFC 8414 §2), which may be `http` on loopback.
pub fn issuer_url(text: &str) -> Result<Url, &'static str> {
    if web_url(text).is_ok_and(|url| url.query().is_some() || url.fragment().is_some()) {
        return Err("must have no query or fragment");
    }
    safe_url(text)
}

/// An `https` URL, or an `http` one on loopback.
pub fn safe_url(text: &str) -> Result<Url, &'static str> {
    let url = web_url(text)?;
    if url.scheme() == "http" && !is_loopback(&url) {
        return Err("must be https; http is accepted on loopback only");
    }
    Ok(url)
}

/// Whether the host is this machine (RFC 6761 §6.3, RFC 8252 §7.3).
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
