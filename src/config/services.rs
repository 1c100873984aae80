//! The services that the provider calls, and the Envoy clusters that reach them.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use url::{Position, Url};

use super::fault::suggestion;
use super::schema::{Lifetime, Map, Node, Text, settings};
use super::urls::{is_ascii_word, is_path, web_url};
use crate::base::crypto::Secret;
use crate::base::encoding::is_token;
use crate::base::host::{Call, ReadOptions};
use crate::base::http::{JSON, split_port};
use crate::base::limits;

/// For calls to an application, which has no setting for it.
pub const APPLICATION_TIMEOUT: Duration = Duration::from_secs(5);
/// Envoy takes a callout's time-out as a signed 32-bit count of milliseconds.
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);
/// A published document is read as JSON whatever its type, so no server is given cause for a 406.
/// Kubernetes has its keys only as a JWK set (RFC 7517 §8.5), and file servers go by a file's name.
const ANY_DOCUMENT: &str = "application/json, application/jwk-set+json, */*;q=0.1";

settings! {
    /// How a service is reached.
    ServiceSettings {
        /// The Envoy cluster.
        cluster: Text, required;
        /// The Host header. By default, it is made from the cluster's name.
        authority: Text;
    }

    /// An entry of `pipes`.
    PipeSettings + service: ServiceSettings {
        /// The path to post to.
        path: Text, required;
        /// How long to wait for its reply.
        timeout: Lifetime = "5s";
        /// Sent with each call.
        headers: Map<Text>;
    }
}

/// An Envoy cluster, and how to address it.
#[derive(Clone)]
pub struct Service {
    cluster: String,
    authority: String,
    timeout: Duration,
    /// Sent with each call.
    headers: Vec<(String, Secret)>,
}

impl Service {
    pub fn read(node: &Node<ServiceSettings>, timeout: Duration) -> Self {
        let cluster = node.cluster().cluster().unwrap_or_default();
        let authority = node.authority().parse(|text| {
            let valid = is_ascii_word(text) && !text.contains('/');
            valid.then(|| text.to_owned()).ok_or("must be a host, or a host:port")
        });
        Self {
            authority: authority.unwrap_or_else(|| default_authority(&cluster)),
            timeout,
            cluster,
            headers: Vec::new(),
        }
    }

    /// A GET, until [`Call::post`] makes it otherwise.
    pub fn call(&self, path: &str) -> Call {
        self.call_with(path, &[("accept", JSON)])
    }

    /// The operator's headers replace `defaults`, since Envoy would join two values into one.
    fn call_with(&self, path: &str, defaults: &[(&str, &str)]) -> Call {
        let mut call = Call {
            cluster: self.cluster.clone(),
            method: "GET",
            authority: self.authority.clone(),
            path: path.to_owned(),
            headers: Vec::new(),
            body: Vec::new(),
            timeout: self.timeout,
            read: ReadOptions { limit: limits::REPLY, headers: &[] },
        };
        for (name, value) in defaults.iter().chain([&("user-agent", env!("CARGO_PKG_NAME"))]) {
            if self.headers.iter().all(|(own, _)| own != name) {
                call = call.header(name, *value);
            }
        }
        self.headers.iter().fold(call, |call, (name, value)| call.header(name, value.expose()))
    }
}

/// A `timeout` setting, held to what Envoy can wait.
pub fn read_timeout(node: &Node<Lifetime>) -> Duration {
    let timeout = node.duration();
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

/// An entry of `pipes`: one of the operator's HTTP services.
pub struct Pipe {
    pub id: String,
    pub service: Service,
    pub path: String,
    pub headers: Vec<(String, Secret)>,
}

/// The `pipes`, while other settings are read that name them.
pub struct Pipes(BTreeMap<String, Rc<Pipe>>);

impl Pipes {
    pub fn read(map: &Node<Map<PipeSettings>>) -> Self {
        let read = |(id, node): (&str, Node<PipeSettings>)| {
            let path = node.path();
            path.check(path.str().is_none_or(is_path), "must be a path that starts with \"/\"");
            let pipe = Pipe {
                id: id.to_owned(),
                service: Service::read(&node.service(), read_timeout(&node.timeout())),
                path: path.string().unwrap_or_default(),
                headers: node.headers().entries().filter_map(read_header).collect(),
            };
            (id.to_owned(), Rc::new(pipe))
        };
        Self(map.entries().map(read).collect())
    }

    /// The pipe that `node` names.
    pub fn named(&self, node: &Node<Text>) -> Option<Rc<Pipe>> {
        node.parse(|id| {
            let hint = || suggestion(id, self.0.keys().map(String::as_str));
            let pipe = self.0.get(id).cloned();
            pipe.ok_or_else(|| format!("no pipe {id:?}{}", hint()))
        })
    }
}

fn read_header((name, node): (&str, Node<Text>)) -> Option<(String, Secret)> {
    const FRAMING: [&str; 5] =
        ["connection", "content-length", "content-type", "host", "transfer-encoding"];
    let name = name.to_ascii_lowercase();
    node.check(is_token(&name), "is not a header name");
    node.check(!FRAMING.contains(&&*name), "is set by the provider; for Host, use authority");
    // A line break would start another header (RFC 9110 §5.5).
    node.check(!node.str()?.contains(char::is_control), "must be one line");
    Some((name, Secret::new(node.str()?)))
}

/// Which cluster reaches which host of one party.
pub struct Clusters {
    default: Option<String>,
    by_host: Vec<(String, String)>,
    timeout: Duration,
    /// Sent through the default cluster alone.
    headers: Vec<(String, Secret)>,
}

impl Clusters {
    pub fn read(default: &Node<Text>, by_host: &Node<Map<Text>>, timeout: Duration) -> Self {
        Self { default: default.cluster(), ..Self::by_host(by_host, timeout) }
    }

    /// Reaches the hosts of `map`, and no other.
    pub fn by_host(map: &Node<Map<Text>>, timeout: Duration) -> Self {
        let entry =
            |(host, name): (&str, Node<Text>)| Some((host.to_ascii_lowercase(), name.cluster()?));
        Self {
            default: None,
            by_host: map.entries().filter_map(entry).collect(),
            timeout,
            headers: Vec::new(),
        }
    }

    pub fn sending(self, headers: &Node<Map<Text>>) -> Self {
        Self { headers: headers.entries().filter_map(read_header).collect(), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.default.is_none() && self.by_host.is_empty()
    }

    /// `None` if no cluster is set for its host.
    pub fn reach(&self, url: &Url) -> Option<RemoteUrl> {
        let authority = &url[Position::BeforeHost..Position::AfterPort];
        let named = |host: &str| self.by_host.iter().find(|(own, _)| own == host);
        let entry = named(authority).or_else(|| named(url.host_str()?));
        let cluster = entry.map(|(_, cluster)| cluster).or(self.default.as_ref())?;
        Some(RemoteUrl {
            url: url.to_string(),
            path: url[Position::BeforePath..Position::AfterQuery].to_owned(),
            service: Service {
                cluster: cluster.clone(),
                authority: authority.to_owned(),
                timeout: self.timeout,
                // They may hold a token, which is not for the other hosts that a document can name.
                headers: if entry.is_none() { self.headers.clone() } else { Vec::new() },
            },
        })
    }

    /// The URL in `node`, which belongs to an application with the setting `cluster`.
    pub fn read_remote(&self, node: &Node<Text>, cluster: &Node<Text>) -> Option<RemoteUrl> {
        let remote = self.reach(&node.parse(web_url)?);
        let missing =
            "is required, since jwks_uri and backchannel_logout_uri are called through it";
        cluster.ok(remote.ok_or(missing))
    }
}

/// A URL, with the cluster that reaches it.
#[derive(Clone)]
pub struct RemoteUrl {
    pub url: String,
    path: String,
    service: Service,
}

impl RemoteUrl {
    pub fn cluster(&self) -> &str {
        &self.service.cluster
    }

    /// The URL's host, with no port.
    pub fn host(&self) -> &str {
        split_port(&self.service.authority).0
    }

    /// Another URL of the same origin, by the same way. `None` if `target` leads elsewhere.
    pub fn join(&self, target: &str) -> Option<Self> {
        let own = Url::parse(&self.url).ok()?;
        let url = own.join(target).ok().filter(|url| url.origin() == own.origin())?;
        let path = url[Position::BeforePath..Position::AfterQuery].to_owned();
        Some(Self { url: url.into(), path, service: self.service.clone() })
    }

    /// A GET of an API at the URL. It asks for JSON alone, or GitHub would answer with a form.
    pub fn call(&self) -> Call {
        self.call_accepting(JSON)
    }

    /// A GET of a document that is published at the URL, such as a JWK set.
    pub fn download(&self) -> Call {
        self.call_accepting(ANY_DOCUMENT)
    }

    fn call_accepting(&self, types: &str) -> Call {
        let mut headers = vec![("accept", types)];
        // The cluster may lead past the proxy that ends TLS for this URL. The server is then told
        // what that proxy would tell it, or it would name itself with `http://`, as Keycloak does.
        if self.url.starts_with("https:") {
            headers.push(("x-forwarded-proto", "https"));
        }
        self.service.call_with(&self.path, &headers)
    }
}
