//! One issuer on one worker: its configuration, and what is built or cached from it.

use std::cell::Cell;

use super::documents::Documents;
use super::unguarded::UnguardedTraffic;
use crate::base::crypto::sha256;
use crate::base::error::Result;
use crate::base::host::{Host, Level, shared_data};
use crate::config::Config;
use crate::guard::{self, RequestHead, Verdict};
use crate::login::pages::Theme;
use crate::login::request::{AuthorizationRequest, SavedRequest};
use crate::login::throttle::InFlight;
use crate::oauth::clients::ClientRegistry;
use crate::runtime::context::{Cx, Runtime};

/// Assembles the layers. Each cache belongs to the layer that uses it, and is handed down from here.
pub struct Provider {
    pub runtime: Runtime,
    pub unguarded: UnguardedTraffic,
    pub(super) documents: Documents,
    pub(super) theme: Theme,
    pub(super) clients: ClientRegistry,
    pub(super) guesses: InFlight,
    guards: guard::Caches,
    /// Whether the issuer is `http`, and no request has shown yet what the listener is.
    doubts_scheme: Cell<bool>,
}

impl Provider {
    /// Runs on every worker, so it generates nothing that workers must agree on.
    pub fn new(config: Config, host: &dyn Host) -> Self {
        log_warnings(&config, host);
        choose_signers(&config, host);
        Self {
            documents: Documents::new(&config),
            theme: Theme::new(&config.branding),
            clients: ClientRegistry::default(),
            guesses: InFlight::default(),
            guards: guard::Caches::default(),
            unguarded: UnguardedTraffic::default(),
            doubts_scheme: Cell::new(!config.site.is_https()),
            runtime: Runtime::new(config),
        }
    }

    pub fn config(&self) -> &Config {
        &self.runtime.config
    }

    /// Warns of an `http` issuer on a TLS listener. The filter cannot see its listener at load, but its
    /// first request tells. That is often a guard's, whose browser then never reaches an endpoint.
    pub fn check_scheme(&self, host: &dyn Host) {
        if self.doubts_scheme.take()
            && host.text_property(&["connection", "tls_version"]).is_some()
            && shared_data::is_first(host, self.config().site.tag(), "scheme")
        {
            host.log(
                Level::Warn,
                "configuration warning: issuer: is http, but this listener has TLS, so clients and \
                 browsers are sent to URLs that it does not serve; start the issuer with https://",
            );
        }
    }

    /// Takes up an authorization request that has waited in a page or in the store.
    pub(super) async fn resume<'a>(
        &'a self,
        cx: &'a Cx<'a>,
        saved: SavedRequest,
    ) -> Result<AuthorizationRequest<'a>> {
        AuthorizationRequest::resume(cx, &self.theme, &self.clients, saved).await
    }

    /// The verdict on a request that is not for an endpoint, but for a host that a guard names.
    pub async fn judge(&self, host: &dyn Host, head: &RequestHead) -> Verdict {
        guard::judge(&self.runtime, host, &self.guards, &self.theme, head).await
    }

    /// Clears away some of what has expired. To be called several times a second.
    pub async fn maintain(&self, host: &dyn Host) {
        self.runtime.store.maintain(self.runtime.metrics(host)).await;
    }
}

/// Every worker loads the configuration, and only the first to see these warnings logs them.
fn log_warnings(config: &Config, host: &dyn Host) {
    let lines: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    let digest = sha256(lines.join("\n"));
    let note = |last: &[u8]| ((last != digest).then(|| digest.to_vec()), last != digest);
    if shared_data::update(host, &format!("{}/warned", config.site.tag()), note) == Some(true) {
        for line in lines {
            host.log(Level::Warn, &format!("configuration warning: {line}"));
        }
    }
}

/// Finds out which keys the host can sign with, and says once a process what the others cost.
fn choose_signers(config: &Config, host: &dyn Host) {
    for key in config.keys.signing() {
        if key.try_host(host) {
            continue;
        }
        if shared_data::is_first(host, config.site.tag(), &format!("signs/{}", key.kid)) {
            let (alg, kid, cost) = (key.alg.name(), &key.kid, key.cost_in_module());
            let message = format!(
                "this host has no native sign for {alg}, so key {kid} signs in the module, which \
                 blocks a worker for {cost} a token; Envoy 1.37 and later sign RS256 and ES256"
            );
            host.log(Level::Warn, &message);
        }
    }
}
