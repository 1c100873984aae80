//! Everything that one request's handler can reach.

use std::cell::{Cell, OnceCell, RefCell};
use std::net::IpAddr;
use std::rc::Rc;

use elsa::FrozenVec;

use super::store::{Reads, Store, StoreHandle};
use crate::base::crypto::Purpose;
use crate::base::encoding::{Object, base64url, from_base64url, one_line};
use crate::base::error::{Error, Result};
use crate::base::host::{Host, Level, Metrics};
use crate::base::http::{Request, client_address};
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::{Config, Guard, Rp};

/// What one worker keeps of one issuer between requests, as far as this layer knows of it.
pub struct Runtime {
    pub config: Config,
    pub store: Store,
}

impl Runtime {
    pub fn new(config: Config) -> Self {
        let store = Store::new(&config.store, config.site.tag());
        Self { config, store }
    }

    pub fn metrics<'a>(&'a self, host: &'a dyn Host) -> Metrics<'a> {
        Metrics { host, prefix: &self.config.stat_prefix }
    }
}

/// The context of one request. It names nothing of the layers above: what those cache or prebuild
/// is handed to them beside it.
pub struct Cx<'a> {
    pub runtime: &'a Runtime,
    pub config: &'a Config,
    pub host: &'a dyn Host,
    pub request: &'a Request,
    /// The guard that the request is for. Cookies are then that guard's, and audit events name it.
    pub guard: Option<&'a Guard>,
    /// `Set-Cookie` values for the response, whichever it turns out to be.
    pub(super) new_cookies: RefCell<Vec<String>>,
    /// The name that those cookies give a browser which came without one.
    pub(super) new_browser: Cell<Option<Id>>,
    /// The claims of the platform JWT that the caller has authenticated with.
    pub workload: OnceCell<Object>,
    reads: Reads,
    request_id: OnceCell<String>,
    /// The self-registered clients that this request has met, which no configuration holds.
    clients: FrozenVec<Rc<Rp>>,
}

impl<'a> Cx<'a> {
    pub fn new(runtime: &'a Runtime, host: &'a dyn Host, request: &'a Request) -> Self {
        Self {
            runtime,
            config: &runtime.config,
            host,
            request,
            guard: None,
            new_cookies: RefCell::default(),
            new_browser: Cell::default(),
            workload: OnceCell::new(),
            reads: Reads::default(),
            request_id: OnceCell::new(),
            clients: FrozenVec::new(),
        }
    }

    pub fn now(&self) -> Timestamp {
        self.host.now()
    }

    pub fn issuer(&self) -> &'a str {
        self.config.site.issuer()
    }

    pub fn new_id(&self) -> Result<Id> {
        Id::random(self.host)
    }

    /// Keeps `client` until the request ends, so that it can be borrowed like a listed one.
    pub fn keep(&self, client: Rc<Rp>) -> &Rp {
        self.clients.push_get(client)
    }

    pub fn store(&self) -> StoreHandle<'_> {
        StoreHandle { store: &self.runtime.store, reads: &self.reads, metrics: self.metrics() }
    }

    pub fn metrics(&self) -> Metrics<'a> {
        self.runtime.metrics(self.host)
    }

    /// Envoy's `x-request-id`, or one of our own where Envoy makes none.
    pub fn request_id(&self) -> &str {
        self.request_id.get_or_init(|| {
            // A client may have chosen it, and it goes into logs, pages and calls to pipes.
            let usable = |id: &&str| id.len() <= 128 && id.bytes().all(|b| b.is_ascii_graphic());
            match self.request.header("x-request-id").filter(usable) {
                Some(id) => id.to_owned(),
                None => self.new_id().map(Id::text).unwrap_or_default(),
            }
        })
    }

    /// The caller's address, behind as many proxies as `trusted_proxy_hops` says.
    pub fn remote_address(&self) -> Option<IpAddr> {
        let peer = self.host.text_property(&["source", "address"]);
        let forwarded = self.request.headers_named("x-forwarded-for");
        client_address(peer.as_deref(), forwarded, self.config.trusted_proxy_hops)
    }

    /// An attribute of the TLS client certificate, such as `subject_peer_certificate`.
    ///
    /// A certificate counts only on a connection that was made to the provider. One made to another
    /// name may have been validated with another CA, and can still carry any `Host`.
    pub fn certificate(&self, attribute: &str) -> Option<String> {
        let value = self.host.text_property(&["connection", attribute])?;
        let Some(name) = self.host.property(&["connection", "requested_server_name"]) else {
            return Some(value);
        };
        let name = String::from_utf8_lossy(&name);
        let authority = self.request.header("host").unwrap_or_default();
        if name.is_empty() || self.config.site.is_own_server_name(&name, authority) {
            return Some(value);
        }
        let why = "is not one of the provider's hosts or tls_server_names";
        // A guard asks this of every request.
        let level = if self.guard.is_some() { Level::Debug } else { Level::Info };
        self.log(level, &format!("a client certificate is ignored: {name:.255} {why}"));
        None
    }

    /// `message` may hold text from outside: it is escaped, so that it stays on one line.
    pub fn log(&self, level: Level, message: &str) {
        if self.host.logs(level) {
            let line = format!("request {}: {}", self.request_id(), one_line(message));
            self.host.log(level, &line);
        }
    }

    /// Logs why a request failed `at` an endpoint or a guard.
    pub fn log_failure(&self, at: &str, error: &Error) {
        // Callers' mistakes are theirs to see; the provider's are the operator's.
        let level = if error.status >= 500 { Level::Warn } else { Level::Debug };
        self.log(level, &format!("{at}: {}: {}", error.code.name(), error.reason()));
    }

    /// Seals `plain` as text for a client or a browser.
    pub fn seal(&self, purpose: Purpose, context: &[u8], plain: &[u8]) -> Result<String> {
        let sealed = self.config.sealer.seal(self.host, purpose, context, plain);
        sealed.map(base64url)
    }

    /// The inverse of [`Cx::seal`].
    pub fn open(&self, purpose: Purpose, context: &[u8], text: &str) -> Option<Vec<u8>> {
        let sealed = from_base64url(text)?;
        self.config.sealer.open(purpose, context, &sealed)
    }
}
