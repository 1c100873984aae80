//! The services that the provider calls, and the URLs that it sends people to.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use url::{Host, Position, Url};

use super::fault::suggestion;
use super::node::Node;
use crate::host::Call;
use crate::limits;
use crate::secret::Secret;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
/// Envoy takes a callout's time-out as a signed 32-bit count of milliseconds.
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// An Envoy cluster, and how to address it.
#[derive(Clone)]
pub struct Upstream {
    cluster: String,
    authority: String,
    timeout: Duration,
}

impl Upstream {
    pub(super) fn read(node: &Node, default_timeout: Duration) -> Self {
        let cluster = node.get("cluster").cluster().unwrap_or_default();
        let authority = node.get("authority").parse(|text| {
            let valid = is_ascii_word(text) && !text.contains('/');
            valid.then(|| text.to_owned()).ok_or("must be a host, or a host:port")
        });
        Self {
            authority: authority.unwrap_or_else(|| default_authority(&cluster)),
            timeout: timeout(node, default_timeout),
            cluster,
        }
    }

    /// A GET, until [`Call::post`] makes it otherwise.
    pub fn call(&self, path: &str) -> Call {
        Call {
            cluster: self.cluster.clone(),
            method: "GET",
            authority: self.authority.clone(),
            path: path.to_owned(),
            headers: vec![
                ("accept".to_owned(), "application/json".to_owned()),
                ("user-agent".to_owned(), env!("CARGO_PKG_NAME").to_owned()),
            ],
            body: Vec::new(),
            timeout: self.timeout,
            reply_limit: limits::REPLY,
        }
    }
}

fn timeout(node: &Node, default: Duration) -> Duration {
    let node = node.get("timeout");
    let timeout = node.duration().unwrap_or(default);
    node.check(timeout <= MAX_TIMEOUT, "must be an hour or less; a bare number counts seconds");
    timeout
}

/// Istio's `outbound|PORT|SUBSET|HOST` names its host; any other name is made fit to be one.
fn default_authority(cluster: &str) -> String {
    match cluster.split('|').collect::<Vec<_>>().as_slice() {
        ["outbound", port, _, host] => format!("{host}:{port}"),
        _ => cluster.replace(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c), "-"),
    }
}

pub struct Pipe {
    pub id: String,
    pub upstream: Upstream,
    pub path: String,
    pub headers: Vec<(String, Secret)>,
}

pub(super) struct Pipes(BTreeMap<String, Rc<Pipe>>);

impl Pipes {
    pub fn read(map: &Node) -> Self {
        let read = |(id, node): (&str, Node)| {
            let path = node.get("path");
            path.check(path.str().is_none_or(is_path), "must be a path that starts with \"/\"");
            let pipe = Pipe {
                id: id.to_owned(),
                upstream: Upstream::read(&node, DEFAULT_TIMEOUT),
                path: path.string().unwrap_or_default(),
                headers: node.get("headers").entries().filter_map(read_header).collect(),
            };
            (id.to_owned(), Rc::new(pipe))
        };
        Self(map.entries().map(read).collect())
    }

    /// The pipe that `node` names.
    pub fn named(&self, node: &Node) -> Option<Rc<Pipe>> {
        node.parse(|id| {
            let hint = || suggestion(id, self.0.keys().map(String::as_str));
            let pipe = self.0.get(id).cloned();
            pipe.ok_or_else(|| format!("no pipe {id:?}{}", hint()))
        })
    }
}

fn read_header((name, node): (&str, Node)) -> Option<(String, Secret)> {
    const FRAMING: [&str; 5] =
        ["connection", "content-length", "content-type", "host", "transfer-encoding"];
    let name = name.to_ascii_lowercase();
    let is_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
    node.check(!name.is_empty() && name.chars().all(is_token), "is not a header name");
    node.check(!FRAMING.contains(&&*name), "is set by the provider; for Host, use authority");
    node.check(!node.str()?.contains(char::is_control), "must be one line");
    Some((name, Secret::new(node.str()?)))
}

/// Which cluster reaches which host of one party.
pub struct Clusters {
    default: Option<String>,
    by_host: Vec<(String, String)>,
    timeout: Duration,
}

impl Clusters {
    pub(super) fn read(node: &Node) -> Self {
        let entry = |(host, name): (&str, Node)| Some((host.to_ascii_lowercase(), name.cluster()?));
        Self {
            default: node.get("cluster").cluster(),
            by_host: node.get("clusters").entries().filter_map(entry).collect(),
            timeout: timeout(node, DEFAULT_TIMEOUT),
        }
    }

    pub fn reach(&self, url: &Url) -> Option<Remote> {
        let authority = &url[Position::BeforeHost..Position::AfterPort];
        let named = |host: &str| self.by_host.iter().find(|(own, _)| own == host);
        let entry = named(authority).or_else(|| named(url.host_str()?));
        let cluster = entry.map(|(_, cluster)| cluster).or(self.default.as_ref())?;
        Some(Remote {
            url: url.to_string(),
            path: url[Position::BeforePath..Position::AfterQuery].to_owned(),
            upstream: Upstream {
                cluster: cluster.clone(),
                authority: authority.to_owned(),
                timeout: self.timeout,
            },
        })
    }

    /// The URL in `node`, which belongs to `owner`.
    pub(super) fn read_remote(&self, node: &Node, owner: &Node) -> Option<Remote> {
        let remote = self.reach(&node.parse(web_url)?);
        let missing =
            "is required, since jwks_uri and backchannel_logout_uri are called through it";
        owner.get("cluster").ok(remote.ok_or(missing))
    }
}

/// A URL, with the cluster that reaches it.
#[derive(Clone)]
pub struct Remote {
    pub url: String,
    path: String,
    upstream: Upstream,
}

impl Remote {
    pub fn call(&self) -> Call {
        self.upstream.call(&self.path)
    }
}

fn is_ascii_word(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

pub(super) fn is_path(text: &str) -> bool {
    text.starts_with('/')
        && !text.starts_with("//")
        && is_ascii_word(text)
        && !text.contains(['#', '\\'])
}

/// An absolute URI that is safe in a header as it is written.
pub(super) fn absolute_uri(text: &str) -> Result<Url, &'static str> {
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

pub fn web_url(text: &str) -> Result<Url, &'static str> {
    let url = absolute_uri(text)?;
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    if !is_web || !url.username().is_empty() || url.password().is_some() {
        return Err("must be an http or https URL, with no user name");
    }
    Ok(url)
}

pub(super) fn issuer_url(text: &str) -> Result<Url, &'static str> {
    let url = web_url(text)?;
    if url.query().is_some() || url.fragment().is_some() {
        return Err("must have no query or fragment");
    }
    if url.scheme() == "http" && !is_loopback(&url) {
        return Err("must be https; http is accepted on loopback only");
    }
    Ok(url)
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
