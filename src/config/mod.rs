//! Documents in, one validated model out.
//!
//! [`document`] reads bytes into JSON. `shape` holds that against the table in `settings`, and
//! normalises it. The other modules read it through `node`, check what spans settings, and build the
//! model. No step stops at a fault, so that an operator sees them all at once.

mod authenticator;
mod authorization;
mod branding;
mod claim_maps;
mod credentials;
pub mod document;
mod fault;
mod grant_type;
mod json_schema;
mod keys;
mod node;
mod rp;
mod settings;
mod shape;
mod site;
mod store;
mod texts;
mod token_settings;
mod upstream;
mod uris;
mod yaml;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use serde_json::Value;

pub use authenticator::{Authenticator, Kind, Oidc, Password, Property};
pub use authorization::Authorization;
pub use branding::{Branding, Language};
pub use credentials::{AuthMethod, CertificateName, Credentials};
pub use fault::{Fault, item_path, member_path, suggestion};
pub use grant_type::GrantType;
pub use json_schema::json_schema;
pub use rp::{DeviceSlots, RedirectUri, Rp};
pub use site::{Endpoint, Route, Site};
pub use store::{EtcdSettings, Limit, StoreSettings, Throttle};
pub use texts::Texts;
pub use token_settings::{Signer, TokenSettings};
pub use upstream::{Clusters, Pipe, Remote, Upstream, web_url};
pub use uris::origin_of;

use crate::claims::Env;
use crate::codec::Object;
use crate::jose::Keys;
use crate::metrics::is_name_char;
use crate::seal::Sealer;
use node::{Loader, Node};

/// What one instance of the module is configured to be.
pub enum Role {
    Provider(Box<Config>),
    /// The second filter of the pair that `use_hold_filter` asks for.
    Hold,
}

pub struct Config {
    pub site: Site,
    pub keys: Keys,
    pub sealer: Sealer,
    pub authenticators: Vec<Authenticator>,
    pub rps: HashMap<String, Rp>,
    /// The origins that CORS allows.
    pub origins: HashSet<String>,
    /// The longest `ttl.session` of any application.
    pub session_lifetime: Duration,
    /// The longest that any application's grant can last.
    pub longest_grant: Duration,
    pub refresh_reuse_grace: Duration,
    pub device_poll_interval: Duration,
    pub store: StoreSettings,
    pub throttle: Throttle,
    pub branding: Branding,
    pub trusted_proxy_hops: usize,
    pub stat_prefix: String,
    pub use_hold_filter: bool,
    /// The path and value of every setting that names an Envoy cluster.
    pub cluster_uses: Vec<(String, String)>,
    /// Settings that work, but probably not as their author meant.
    pub warnings: Vec<Fault>,
}

pub fn load(mut document: Value, env: Env) -> Result<Role, Vec<Fault>> {
    let loader = Loader::new(env);
    let holds = document.get("hold_filter").is_some();
    let shape = if holds { &settings::HOLD } else { &settings::PROVIDER };
    let readable = shape.conform(&mut document, &loader);
    let root = loader.root(&document);
    let role = if holds {
        let flag = root.get("hold_filter");
        flag.check(flag.flag() == Some(true), "must be true, or be left out");
        Some(Role::Hold)
    } else {
        let config = readable.then(|| Config::read(&root)).flatten();
        config.map(|config| Role::Provider(Box::new(config)))
    };
    loader.finish(role)
}

impl Config {
    pub fn rp(&self, client_id: &str) -> Option<&Rp> {
        self.rps.get(client_id)
    }

    pub fn offered_to<'a>(&'a self, rp: &'a Rp) -> impl Iterator<Item = &'a Authenticator> + Clone {
        let all = self.authenticators.iter();
        all.filter(|authenticator| authenticator.is_offered_to(&rp.app_tag))
    }

    /// The authenticator, other than `by`, whose `subject_prefix` is at the start of `subject`.
    pub fn other_owner(&self, subject: &str, by: &Authenticator) -> Option<&Authenticator> {
        self.authenticators.iter().find(|other| {
            other.id != by.id
                && other.subject_prefix.as_ref().is_some_and(|prefix| subject.starts_with(prefix))
        })
    }

    /// Whether `by`, as it is configured today, would still vouch for a user whom it signed in.
    pub fn vouches_for(&self, by: &Authenticator, subject: &str, properties: &Object) -> bool {
        subject.starts_with(by.subject_prefix.as_deref().unwrap_or_default())
            && self.other_owner(subject, by).is_none()
            && match &by.kind {
                Kind::Oidc(upstream) => upstream.still_accepts(properties),
                Kind::Password(_) | Kind::Envoy(_) => true,
            }
    }

    /// Whether a name in a TLS client certificate can identify a client or a user.
    pub fn trusts_client_certificates(&self) -> bool {
        let for_client = |rp: &Rp| matches!(rp.credentials, Credentials::Certificate(_));
        let for_user = |authenticator: &Authenticator| match &authenticator.kind {
            Kind::Envoy(envoy) => matches!(envoy.subject, Property::Certificate(_)),
            _ => false,
        };
        self.rps.values().any(for_client) || self.authenticators.iter().any(for_user)
    }

    /// `None` only after a fault.
    fn read(root: &Node) -> Option<Self> {
        let site = Site::read(root);
        let keys = keys::read(&root.get("keys"));
        let sealer = keys::read_sealer(&root.get("sealing_secrets"), site.issuer());
        let pipes = upstream::Pipes::read(&root.get("pipes"));
        let authenticators = authenticator::read_all(&root.get("authenticators"), &pipes);
        let rps = rp::read_all(root, &keys, &pipes, &authenticators);
        let stat_prefix = root.get("stat_prefix").parse(|prefix| {
            let valid = prefix.chars().all(is_name_char).then(|| prefix.to_owned());
            valid.ok_or("may have only letters, digits, \"-\" and \"_\"")
        });
        let branding = Branding::read(&root.get("branding"), site.host());
        let store = StoreSettings::read(&root.get("store"));
        let seconds = Duration::from_secs;
        let mut config = Self {
            longest_grant: rps.values().map(Rp::longest_grant).max().unwrap_or_default(),
            warnings: Vec::new(),
            origins: rps.values().flat_map(|rp| rp.origins.clone()).collect(),
            session_lifetime: rps
                .values()
                .map(|rp| rp.tokens.ttl.session)
                .max()
                .unwrap_or_default(),
            refresh_reuse_grace: root.get("refresh_reuse_grace").duration().unwrap_or(seconds(10)),
            device_poll_interval: root.get("device_poll_interval").duration().unwrap_or(seconds(5)),
            throttle: Throttle::read(&root.get("throttle")),
            trusted_proxy_hops: root.get("trusted_proxy_hops").count().unwrap_or(0) as usize,
            stat_prefix: stat_prefix.unwrap_or_else(|| "oidc".to_owned()),
            use_hold_filter: root.get("use_hold_filter").is_true(),
            cluster_uses: root.cluster_uses(),
            sealer: sealer?,
            site,
            keys,
            authenticators,
            rps,
            store,
            branding,
        };
        root.get("hosts").warn_if(
            config.site.takes_any_server_name() && config.trusts_client_certificates(),
            "with \"*\", a client certificate counts on every host of the listener, whichever CA \
             that host trusts; list the provider's names in tls_server_names",
        );
        config.warnings = root.warnings();
        Some(config)
    }
}
