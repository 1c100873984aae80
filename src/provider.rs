//! One issuer on one worker: its configuration, and what is built or cached from it.

use std::cell::OnceCell;

use crate::authenticators::oidc::Metadata;
use crate::codec::sha256;
use crate::config::Config;
use crate::endpoints::Documents;
use crate::host::{Host, Level};
use crate::id::Id;
use crate::jose::KeySet;
use crate::metrics::Metrics;
use crate::pages::Theme;
use crate::remote::Cache;
use crate::store::{Store, shared};
use crate::throttle::InFlight;

pub struct Provider {
    pub config: Config,
    pub documents: Documents,
    pub theme: Theme,
    pub store: Store,
    pub upstream_metadata: Cache<Metadata>,
    pub upstream_keys: Cache<KeySet>,
    pub client_keys: Cache<KeySet>,
    pub guesses: InFlight,
    /// The store's, where it is safe to remember.
    pub epoch: OnceCell<Id>,
}

impl Provider {
    /// Runs on every worker, so it generates nothing that workers must agree on.
    pub fn new(config: Config, host: &dyn Host) -> Self {
        log_warnings(&config, host);
        choose_signers(&config, host);
        Self {
            documents: Documents::new(&config),
            theme: Theme::new(&config.branding),
            store: Store::new(&config.store, config.site.tag()),
            upstream_metadata: Cache::default(),
            upstream_keys: Cache::default(),
            client_keys: Cache::default(),
            guesses: InFlight::default(),
            epoch: OnceCell::new(),
            config,
        }
    }

    pub fn metrics<'a>(&'a self, host: &'a dyn Host) -> Metrics<'a> {
        Metrics { host, prefix: &self.config.stat_prefix }
    }

    /// To be called several times a second.
    pub async fn maintain(&self, host: &dyn Host) {
        self.store.maintain(self.metrics(host)).await;
    }
}

/// Every worker loads the configuration, and only the first to see these warnings logs them.
fn log_warnings(config: &Config, host: &dyn Host) {
    let lines: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    let digest = sha256(lines.join("\n"));
    let note = |last: &[u8]| ((last != digest).then(|| digest.to_vec()), last != digest);
    if shared::update(host, &format!("{}/warned", config.site.tag()), note) == Some(true) {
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
        let once = format!("{}/signs/{}", config.site.tag(), key.kid);
        if host.shared_set(&once, b"1", None) {
            let (alg, kid, cost) = (key.alg.name(), &key.kid, key.cost_in_module());
            let message = format!(
                "this host has no native sign for {alg}, so key {kid} signs in the module, which \
                 blocks a worker for {cost} a token; Envoy 1.37 and later sign RS256 and ES256"
            );
            host.log(Level::Warn, &message);
        }
    }
}
