//! Which requests are the provider's own, and what it calls itself.

use url::Url;

use super::endpoint::{Endpoint, EndpointSettings};
use crate::base::crypto::sha256;
use crate::base::encoding::base64url;
use crate::base::http::split_port;
use crate::config::schema::{List, Node, Text, settings};
use crate::config::urls::{is_path, issuer_url, origin_of};

settings! {
    /// Where the provider answers.
    SiteSettings {
        /// The provider's https URL.
        issuer: Text, required;
        /// Authorities to answer on, or "*". By default, the issuer's host.
        hosts: List<Text>;
        /// More TLS server names on which a client certificate counts.
        tls_server_names: List<Text>;
        /// Paths under the issuer's.
        endpoints: EndpointSettings;
    }
}

/// What a request's path names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub endpoint: Endpoint,
    /// For the paths of an upstream.
    pub authenticator: Option<String>,
}

/// The provider's URLs: which requests are its own, and what it calls itself.
pub struct Site {
    /// Exactly as configured: clients compare it to the letter.
    issuer: String,
    /// The issuer without its path.
    origin: String,
    /// The issuer's path, without a trailing slash.
    base: String,
    host: String,
    tag: String,
    hosts: Vec<String>,
    /// More names on which a client certificate counts.
    tls_server_names: Vec<String>,
    routes: Vec<(String, Route)>,
}

impl Site {
    /// `optional` are the endpoints that other settings have turned on. `upstreams` are the ids of the
    /// authenticators, each with the endpoints that it has of its own.
    pub fn read(
        root: &Node<SiteSettings>,
        optional: &[Endpoint],
        upstreams: &[(&str, &[Endpoint])],
    ) -> Self {
        let issuer = root.issuer().string().unwrap_or_default();
        let url = root.issuer().parse(own_issuer);
        let base = url.as_ref().map_or("", |url| url.path().trim_end_matches('/'));
        let host = url.as_ref().and_then(Url::host_str).unwrap_or_default();
        let hosts = root.hosts();
        let mut site = Self {
            origin: issuer.trim_end_matches('/').strip_suffix(base).unwrap_or_default().to_owned(),
            base: base.to_owned(),
            host: host.to_owned(),
            tag: base64url(sha256(&issuer)).chars().take(8).collect(),
            hosts: if hosts.is_written() {
                hosts.parse_each(authority)
            } else {
                vec![host.to_owned()]
            },
            tls_server_names: root.tls_server_names().parse_each(server_name),
            routes: Vec::new(),
            issuer,
        };
        hosts.check(!site.hosts.is_empty(), "needs a host, or \"*\"");
        site.add_routes(&root.endpoints(), optional, upstreams);
        site
    }

    fn add_routes(
        &mut self,
        paths: &Node<EndpointSettings>,
        optional: &[Endpoint],
        upstreams: &[(&str, &[Endpoint])],
    ) {
        const OAUTH_METADATA: &str = "/.well-known/oauth-authorization-server";
        let base = self.base.clone();

        let mut movable = vec![
            (Endpoint::Token, paths.token()),
            (Endpoint::Jwks, paths.jwks()),
            (Endpoint::Authorize, paths.authorize()),
            (Endpoint::Userinfo, paths.userinfo()),
            (Endpoint::Introspect, paths.introspect()),
            (Endpoint::Revoke, paths.revoke()),
            (Endpoint::Logout, paths.logout()),
            (Endpoint::Par, paths.par()),
            (Endpoint::DeviceAuthorization, paths.device_authorization()),
            (Endpoint::Device, paths.device()),
            (Endpoint::Login, paths.login()),
        ];
        let others = [
            (Endpoint::Register, paths.register()),
            (Endpoint::RevokeUser, paths.revoke_user()),
            (Endpoint::Account, paths.account()),
        ];
        movable.extend(others.into_iter().filter(|(endpoint, _)| optional.contains(endpoint)));
        for (endpoint, node) in &movable {
            let path = node.parse(endpoint_path).unwrap_or_default();
            self.add_route(format!("{base}{path}"), *endpoint, None);
        }
        for path in ["/.well-known/openid-configuration", OAUTH_METADATA] {
            self.add_route(format!("{base}{path}"), Endpoint::Discovery, None);
            // A client is to take the slash off the end of the issuer first (OpenID Connect
            // Discovery §4.1, RFC 8414 §3.1), and many do not.
            self.add_route(format!("{base}/{path}"), Endpoint::Discovery, None);
        }
        // RFC 8414 §3.1 puts the issuer's path last.
        self.add_route(format!("{OAUTH_METADATA}{base}/"), Endpoint::Discovery, None);
        if !base.is_empty() {
            self.add_route(format!("{OAUTH_METADATA}{base}"), Endpoint::Discovery, None);
        }
        for &(id, endpoints) in upstreams {
            for &endpoint in endpoints {
                let name =
                    if endpoint == Endpoint::UpstreamLogout { "logout" } else { endpoint.name() };
                let path = format!("{}/{id}/{name}", self.path(Endpoint::Login));
                self.add_route(path, endpoint, Some(id.to_owned()));
            }
        }
        for (endpoint, node) in movable.iter().filter(|(_, node)| node.is_written()) {
            let same = |(path, _): &&(String, Route)| path.strip_prefix(&base) == node.str();
            if let Some((_, other)) =
                self.routes.iter().filter(same).find(|(_, route)| route.endpoint != *endpoint)
            {
                node.fault(format!("is also the path of {}", other.endpoint.name()));
            }
        }
    }

    fn add_route(&mut self, path: String, endpoint: Endpoint, authenticator: Option<String>) {
        self.routes.push((path, Route { endpoint, authenticator }));
    }

    /// `target` is a path with any query. This runs for all of Envoy's traffic.
    pub fn route(&self, target: &[u8]) -> Option<&Route> {
        let path = target.split(|&byte| byte == b'?').next()?;
        let found = self.routes.iter().find(|(own, _)| own.as_bytes() == path);
        found.map(|(_, route)| route)
    }

    /// Whether `hosts` covers a request's `Host`.
    pub fn answers_on(&self, authority: &[u8]) -> bool {
        let Ok(authority) = str::from_utf8(authority) else {
            return self.hosts.iter().any(|own| own == "*");
        };
        let (host, port) = split_port(authority);
        self.hosts.iter().any(|own| {
            let (own_host, own_port) = split_port(own);
            let default_port = if self.is_https() { "443" } else { "80" };
            let port_fits = own_port.is_none_or(|own| own == port.unwrap_or(default_port));
            own == "*" || (own_host.eq_ignore_ascii_case(host) && port_fits)
        })
    }

    /// Whether a TLS connection to `server_name`, which carried a request for `authority`, was made
    /// to the provider. Other names may have filter chains of their own, which trust other CAs.
    pub fn is_own_server_name(&self, server_name: &str, authority: &str) -> bool {
        let is_listed = |name: &str| {
            let hosts = self.hosts.iter().map(|own| split_port(own).0).filter(|own| *own != "*");
            let mut names = hosts.chain(self.tls_server_names.iter().map(String::as_str));
            same_name(&self.host, name) || names.any(|own| same_name(own, name))
        };
        let in_mesh = mesh_service(server_name).is_some_and(|service| {
            is_listed(service) || MESH_DOMAINS.iter().any(|domain| service.ends_with(domain))
        });
        is_listed(server_name)
            || in_mesh
            || self.takes_any_server_name() && same_name(split_port(authority).0, server_name)
    }

    /// Whether every name is the provider's, because it answers on all and lists none for TLS.
    pub fn takes_any_server_name(&self) -> bool {
        self.tls_server_names.is_empty() && self.hosts.iter().any(|own| own == "*")
    }

    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The issuer's origin, as a browser spells it.
    pub fn browser_origin(&self) -> String {
        origin_of(&self.issuer).unwrap_or_default()
    }

    /// The issuer's host, with no port.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The issuer's path, with no slash at the end. It is empty at the root.
    pub fn base_path(&self) -> &str {
        &self.base
    }

    pub fn is_https(&self) -> bool {
        self.issuer.starts_with("https:")
    }

    /// The issuer's scheme, as a URL starts with it. Browsers reach the guards by the same.
    pub fn scheme(&self) -> &'static str {
        if self.is_https() { "https://" } else { "http://" }
    }

    /// The issuer's host, and those of `hosts` that are not `*`.
    pub fn named_hosts(&self) -> impl Iterator<Item = &str> {
        let listed = self.hosts.iter().map(String::as_str).filter(|own| *own != "*");
        [&*self.host].into_iter().chain(listed)
    }

    /// A short name for the issuer, which keeps its cookies and records apart from other issuers'.
    pub fn tag(&self) -> &str {
        &self.tag
    }

    pub fn path(&self, endpoint: Endpoint) -> &str {
        let found = self.routes.iter().find(|(_, route)| route.endpoint == endpoint);
        found.map_or("", |(path, _)| path)
    }

    pub fn url(&self, endpoint: Endpoint) -> String {
        [&self.origin, self.path(endpoint)].concat()
    }

    /// One of the URLs that are registered at an upstream provider.
    pub fn upstream_url(&self, endpoint: Endpoint, authenticator: &str) -> String {
        let is_it = |route: &Route| {
            route.endpoint == endpoint && route.authenticator.as_deref() == Some(authenticator)
        };
        let found = self.routes.iter().find(|(_, route)| is_it(route));
        [&*self.origin, found.map_or("", |(path, _)| path)].concat()
    }
}

fn own_issuer(text: &str) -> Result<Url, &'static str> {
    let url = issuer_url(text)?;
    // The path is matched as it is written, and is the cookies' `Path`.
    let as_written = text.trim_end_matches('/').ends_with(url.path().trim_end_matches('/'));
    if !as_written || text.contains("/.") || url.path().contains(';') {
        return Err("must have a plain path, with no dot segments or semicolons");
    }
    Ok(url)
}

fn endpoint_path(text: &str) -> Result<String, &'static str> {
    let plain = is_path(text) && !text.contains('?');
    plain.then(|| text.to_owned()).ok_or("must be a path that starts with \"/\", with no query")
}

/// A host, a `host:port`, or `*`.
pub fn authority(text: &str) -> Result<String, &'static str> {
    let (host, port) = split_port(text);
    let valid =
        url::Host::parse(host).is_ok() && port.is_none_or(|port| port.parse::<u16>().is_ok());
    let valid = text == "*" || (valid && !text.contains('*'));
    valid.then(|| text.to_owned()).ok_or("must be a host, a host:port, or \"*\" alone")
}

fn server_name(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let valid = text.chars().all(is_plain).then(|| text.to_owned());
    valid.ok_or("must be a host name, with no port or wildcard")
}

fn same_name(a: &str, b: &str) -> bool {
    a.trim_end_matches('.').eq_ignore_ascii_case(b.trim_end_matches('.'))
}

/// Kubernetes' own names for services, which no public host can have.
const MESH_DOMAINS: [&str; 2] = [".svc.cluster.local", ".svc.clusterset.local"];

/// The service in the server name that Istio's proxies send: `outbound_.PORT_.SUBSET_.SERVICE`.
fn mesh_service(server_name: &str) -> Option<&str> {
    server_name.strip_prefix("outbound_.")?.splitn(3, "_.").nth(2)
}
