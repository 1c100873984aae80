//! A request's `Host`, and the patterns that name hosts.

use std::fmt;

use percent_encoding::percent_decode;

use super::matching::Match;
use crate::base::encoding::is_name_char;

/// A `Host` header (RFC 9110 §7.2), in lower case.
pub struct Authority {
    /// With any dot at its end. Where the header is malformed, this is all of it.
    host: String,
    port: Option<u16>,
    is_well_formed: bool,
}

/// `host`, `host:port`, `*.example.com` or `*`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPattern {
    /// Empty for `*`, and with a dot in front for the names under a domain.
    name: String,
    port: Option<u16>,
}

impl Authority {
    /// Takes any bytes. What is not a name and a port matches no pattern for certain.
    pub fn read(header: &[u8]) -> Self {
        let parse = || {
            let (host, port) = split_port(str::from_utf8(header).ok()?);
            let port = port.map(|text| parse_port(text).ok_or(())).transpose().ok()?;
            is_host(host).then(|| Self {
                host: host.to_ascii_lowercase(),
                port,
                is_well_formed: true,
            })
        };
        parse().unwrap_or_else(|| {
            let host = percent_decode(header).decode_utf8_lossy().to_lowercase();
            Self { host, port: None, is_well_formed: false }
        })
    }

    pub fn is_well_formed(&self) -> bool {
        self.is_well_formed
    }

    /// The host, without a port or a dot at its end.
    pub fn name(&self) -> &str {
        self.host.strip_suffix('.').unwrap_or(&self.host)
    }
}

/// As in a URL. That is safe only for one that has matched a pattern with [`Match::Yes`].
impl fmt::Display for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl HostPattern {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "*" {
            return Ok(Self { name: String::new(), port: None });
        }
        let domain = text.strip_prefix("*.");
        let authority = Authority::read(domain.unwrap_or(text).as_bytes());
        if !authority.is_well_formed {
            return Err("must be a host, a host:port, *.example.com or \"*\", in ASCII");
        }
        let dot = if domain.is_some() { "." } else { "" };
        Ok(Self { name: [dot, authority.name()].concat(), port: authority.port })
    }

    /// Whether this is `*`.
    pub fn is_any(&self) -> bool {
        self.name.is_empty()
    }

    /// The one [`Authority::name`] that it can match for certain, unless it is a wildcard.
    pub fn only_name(&self) -> Option<&str> {
        (!self.is_wildcard()).then_some(&self.name)
    }

    pub fn has_port(&self) -> bool {
        self.port.is_some()
    }

    /// Whether some host matches both, if ports are left aside.
    pub fn shares_name(&self, other: &Self) -> bool {
        let covers = |a: &Self, b: &Self| a.is_wildcard() && b.name.ends_with(&a.name);
        self.name == other.name || covers(self, other) || covers(other, self)
    }

    /// Of two patterns that match one host, the more specific has the greater rank.
    pub fn rank(&self) -> impl Ord + use<> {
        (!self.is_wildcard(), self.name.len(), self.port.is_some())
    }

    /// A pattern with no port takes any. A request with none is on 80 or 443, and TLS may have
    /// ended before Envoy, so it matches both.
    pub fn matches(&self, authority: &Authority) -> Match {
        if !authority.is_well_formed {
            return Match::of(false, || authority.host.contains(&self.name));
        }
        let name = authority.name();
        let name_fits =
            if self.is_wildcard() { name.ends_with(&self.name) } else { name == self.name };
        let port_fits = match (self.port, authority.port) {
            (None, _) | (Some(80 | 443), None) => true,
            (own, port) => own == port,
        };
        Match::of(name_fits && port_fits, || false)
    }

    fn is_wildcard(&self) -> bool {
        self.is_any() || self.name.starts_with('.')
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_wildcard() { "*" } else { "" }, self.name)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

/// An authority as its host and its port. Neither is checked.
pub fn split_port(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => (host, Some(port)),
        _ => (authority, None),
    }
}

fn parse_port(text: &str) -> Option<u16> {
    text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()))
}

fn is_host(host: &str) -> bool {
    if let Some(address) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        return address.parse::<std::net::Ipv6Addr>().is_ok();
    }
    let is_label = |label: &str| !label.is_empty() && label.chars().all(is_name_char);
    host.strip_suffix('.').unwrap_or(host).split('.').all(is_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, host: &str) -> Match {
        HostPattern::parse(pattern).unwrap().matches(&Authority::read(host.as_bytes()))
    }

    #[test]
    fn a_name_matches_in_any_case_and_with_a_dot_at_its_end() {
        for host in ["a.test", "A.Test", "a.test.", "a.test:8443"] {
            assert_eq!(matches("a.test", host), Match::Yes, "{host}");
        }
        assert_eq!(matches("a.test", "xa.test"), Match::No);
    }

    #[test]
    fn a_wildcard_covers_what_is_under_its_domain_and_not_the_domain() {
        let found =
            ["x.a.test", "x.y.a.test", "a.test", "xa.test"].map(|host| matches("*.a.test", host));
        assert_eq!(found, [Match::Yes, Match::Yes, Match::No, Match::No]);
    }

    #[test]
    fn a_host_with_no_port_is_on_both_default_ones() {
        let found =
            ["a.test:80", "a.test:443", "a.test:8443"].map(|pattern| matches(pattern, "a.test"));
        assert_eq!(found, [Match::Yes, Match::Yes, Match::No]);
    }

    #[test]
    fn a_malformed_host_is_never_matched_for_certain() {
        for host in ["a.test:x", "a.test:+80", "%61.test", "user@a.test", "a.test,b.test"] {
            assert_eq!(matches("a.test", host), Match::Maybe, "{host}");
        }
        assert_eq!(matches("a.test", "b.test:x"), Match::No);
    }
}
