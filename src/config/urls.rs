//! URLs in the configuration: what they must look like, and what matches them.

use url::{Host, Url};

use super::schema::{List, Node, Text};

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
    // A form or a link that led there would run a script on the provider's origin.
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

/// A list of URIs that browsers are sent to.
pub fn read_redirect_uris(list: &Node<List<Text>>) -> Vec<String> {
    for item in list.items() {
        let url = item.str().and_then(|text| Url::parse(text).ok());
        item.warn_if(
            url.is_some_and(|url| url.scheme() == "http" && !is_loopback(&url)),
            "is plain http, so anyone on the network can read what is sent there; use https",
        );
    }
    read_exact_uris(list)
}

/// A list of URIs that requests are compared with.
pub fn read_exact_uris(list: &Node<List<Text>>) -> Vec<String> {
    for item in list.items() {
        item.warn_if(
            item.str().is_some_and(|text| text.contains('*')),
            "is compared exactly, so its \"*\" is no wildcard; list each URI in full",
        );
    }
    list.parse_each(exact_uri)
}

/// A URI that may be registered: absolute, with no fragment (RFC 6749 §3.1.2).
pub fn exact_uri(text: &str) -> Result<String, &'static str> {
    let url = absolute_uri(text)?;
    if url.fragment().is_some() {
        return Err("must have no fragment");
    }
    if url.host_str().is_some_and(|host| host.contains('*')) {
        return Err("is compared exactly, so it cannot have a wildcard");
    }
    Ok(text.to_owned())
}

/// An entry of `allowed_origins`, spelt as a browser sends it.
pub fn origin(text: &str) -> Result<String, &'static str> {
    let is_bare = |url: &Url| matches!(url.path(), "" | "/") && url.query().is_none();
    let valid = absolute_uri(text).is_ok_and(|url| is_bare(&url)) && !text.contains('*');
    let origin = origin_of(text).filter(|_| valid);
    origin.ok_or("must be an origin, such as https://app.example.com or capacitor://localhost")
}

/// The `Origin` of a page at `uri`. App shells and browser extensions have schemes of their own.
pub fn origin_of(uri: &str) -> Option<String> {
    let url = absolute_uri(uri).ok()?;
    match url.scheme() {
        "http" | "https" => Some(web_url(uri).ok()?.origin().ascii_serialization()),
        scheme if url.is_special() || !url.username().is_empty() || scheme == "blob" => None,
        scheme => {
            let host = url.host_str()?.to_ascii_lowercase();
            let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
            Some(format!("{scheme}://{host}{port}"))
        }
    }
}

/// A loopback `http` URI as its host and what follows the port.
pub fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let (authority, tail) = split_authority(uri.strip_prefix("http://")?)?;
    let is_port =
        |port: &str| port.bytes().all(|b| b.is_ascii_digit()) && port.parse::<u16>().is_ok();
    let host = authority.rsplit_once(':').filter(|(_, port)| is_port(port));
    let host = host.map_or(authority, |(host, _)| host);
    is_loopback(&Url::parse(uri).ok()?).then_some((host, tail))
}

/// Whether two resource indicators differ only as URL libraries respell them: in the case of the
/// scheme and the host, a default port, or a slash at the end.
pub fn same_resource(a: &str, b: &str) -> bool {
    fn parts(uri: &str) -> Option<(String, &str)> {
        let (scheme, rest) = uri.split_once("://")?;
        let (authority, tail) = split_authority(rest)?;
        let origin = format!("{scheme}://{authority}").to_ascii_lowercase();
        let default_port = match origin.split(':').next()? {
            "https" => ":443",
            "http" => ":80",
            _ => "",
        };
        let origin = origin.strip_suffix(default_port).unwrap_or(&origin).to_owned();
        Some((origin, tail.strip_suffix('/').filter(|_| !tail.contains('?')).unwrap_or(tail)))
    }
    a == b || parts(a).is_some_and(|a| Some(a) == parts(b))
}

/// `uri` up to its query, if it has one and no fragment.
pub fn without_query(uri: &str) -> Option<&str> {
    let (base, query) = uri.split_once('?')?;
    (!query.is_empty() && !query.contains('#')).then_some(base)
}

fn split_authority(rest: &str) -> Option<(&str, &str)> {
    rest.split_at_checked(rest.find(['/', '?']).unwrap_or(rest.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resource_is_the_same_however_a_library_respells_it() {
        for other in ["https://a.test/mcp/", "HTTPS://A.test/mcp", "https://a.test:443/mcp"] {
            assert!(same_resource("https://a.test/mcp", other), "{other}");
        }
        for other in [
            "https://a.test/MCP",
            "http://a.test/mcp",
            "https://a.test:80/mcp",
            "https://a.test/mcp?a",
        ] {
            assert!(!same_resource("https://a.test/mcp", other), "{other}");
        }
    }

    #[test]
    fn plain_http_is_safe_on_loopback_alone() {
        let urls = [
            "http://localhost",
            "http://a.localhost:1",
            "http://[::1]",
            "http://localhost.test",
            "http://10.0.0.1",
        ];
        assert_eq!(urls.map(|url| safe_url(url).is_ok()), [true, true, true, false, false]);
    }

    #[test]
    fn a_path_never_leads_a_browser_to_another_host() {
        assert_eq!(
            ["/a?b", "//a.test", "/\\a.test", "/\t/a.test", "a"].map(is_path),
            [true, false, false, false, false]
        );
    }
}
