//! The validated model of one provider, and how a document becomes one.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use super::authenticator::{Authenticator, AuthenticatorType, Property};
use super::authenticator_reader::read_authenticators;
use super::branding::Branding;
use super::credentials::Credentials;
use super::factors::Factors;
use super::fault::Fault;
use super::guard::Guards;
use super::guard_reader::read_guards;
use super::issuer::TrustedIssuer;
use super::issuer_reader::TrustedIssuers;
use super::keys::{read_keys, read_sealer};
use super::prefixes::Namer;
use super::registration::Registration;
use super::registration_reader::read_registration;
use super::rp::Rp;
use super::rp_reader::RpReader;
use super::schema::{GrantType, Loader, Node, Setting, settings};
use super::site::Site;
use super::store::{StoreSettings, Throttle};
use super::templates::Env;
use super::upstream::Pipes;
use super::{host_checks, mfa_checks};
use crate::base::crypto::Sealer;
use crate::base::encoding::Object;
use crate::base::jose::Keys;

/// What one instance of the module is configured to be.
pub enum Role {
    Provider(Box<Config>),
    /// The second filter of the pair that `use_hold_filter` asks for.
    Hold,
}

/// One provider's settings, checked and compiled. An invalid one cannot be made.
pub struct Config {
    pub site: Site,
    pub keys: Keys,
    pub sealer: Sealer,
    pub authenticators: Vec<Authenticator>,
    /// The trusted issuers that are among some application's `accepted_issuers`.
    user_issuers: Vec<Rc<TrustedIssuer>>,
    pub rps: HashMap<String, Rp>,
    pub registration: Option<Registration>,
    pub factors: Option<Factors>,
    /// The `acr` of a sign-in with a second factor. `None` where there can be no such sign-in.
    pub mfa_acr: Option<String>,
    pub guards: Guards,
    /// The origins that CORS allows.
    pub origins: HashSet<String>,
    /// The longest `ttl.session` of any application.
    pub session_lifetime: Duration,
    /// The shortest `ttl.session_idle` of any application, if one has that.
    pub session_idle: Option<Duration>,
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

/// Checks a document and builds its model. No step stops at a fault, so that they are all told at once.
pub fn load(mut document: Value, env: Env) -> Result<Role, Vec<Fault>> {
    let loader = Loader::new(env);
    if document.get(settings::Hold::hold_filter).is_some() {
        settings::Hold::SHAPE.conform(&mut document, &loader);
        let flag = Node::<settings::Hold>::root(&document, &loader).hold_filter();
        flag.check(flag.is_true(), "must be true, or be left out");
        return loader.finish(Some(Role::Hold));
    }
    let readable = settings::Provider::SHAPE.conform(&mut document, &loader);
    let config = readable.then(|| Config::read(&Node::root(&document, &loader), &loader)).flatten();
    loader.finish(config.map(|config| Role::Provider(Box::new(config))))
}

impl Config {
    /// An entry of `rps`. A request may also name a client that has registered itself, which this
    /// does not find.
    pub fn rp(&self, client_id: &str) -> Option<&Rp> {
        self.rps.get(client_id)
    }

    /// Every entry of `rps`, and the `defaults` that stand for all self-registered clients.
    pub fn policies(&self) -> impl Iterator<Item = &Rp> {
        self.rps.values().chain(self.registration.iter().map(|one| &one.defaults))
    }

    /// The authenticators that `rp`'s users may sign in with, in the operator's order.
    pub fn offered_to<'a>(&'a self, rp: &'a Rp) -> impl Iterator<Item = &'a Authenticator> + Clone {
        let all = self.authenticators.iter();
        all.filter(|authenticator| authenticator.is_offered_to(&rp.app_tag))
    }

    /// The source, other than `by`, whose prefix is at the start of `subject`.
    pub fn other_owner<'a>(&'a self, subject: &str, by: Namer<'a>) -> Option<&'a str> {
        let mut all = Namer::all(&self.authenticators, &self.user_issuers);
        all.find(|other| other.owns(subject) && !other.is_same_source(by)).map(Namer::id)
    }

    /// Whether `by`, as it is configured today, would still vouch for a user whom it signed in.
    pub fn vouches_for(&self, by: &Authenticator, subject: &str, properties: &Object) -> bool {
        let has_prefix_of = |by: &Authenticator| {
            subject.starts_with(by.subject_prefix.as_deref().unwrap_or_default())
                && self.other_owner(subject, Namer::Authenticator(by)).is_none()
        };
        match &by.kind {
            AuthenticatorType::Oidc(upstream) => {
                has_prefix_of(by) && upstream.still_accepts(properties)
            }
            AuthenticatorType::OAuth2(upstream) => {
                has_prefix_of(by) && upstream.still_accepts(properties)
            }
            AuthenticatorType::Password(_) | AuthenticatorType::Envoy(_) => has_prefix_of(by),
            // It names no one itself: the user has the subject that they enrolled under.
            AuthenticatorType::Passkey(passkey) => {
                self.authenticators.iter().any(|one| passkey.serves(one) && has_prefix_of(one))
            }
        }
    }

    /// Whether a name in a TLS client certificate can identify a client or a user.
    pub fn trusts_client_certificates(&self) -> bool {
        let for_client = |rp: &Rp| matches!(rp.credentials, Credentials::Certificate(_));
        let for_user = |authenticator: &Authenticator| match &authenticator.kind {
            AuthenticatorType::Envoy(envoy) => matches!(envoy.subject, Property::Certificate(_)),
            _ => false,
        };
        self.rps.values().any(for_client) || self.authenticators.iter().any(for_user)
    }

    /// `None` only after a fault.
    fn read(root: &Node<settings::Provider>, loader: &Loader) -> Option<Self> {
        let site = Site::read(root);
        let keys = read_keys(&root.keys());
        let sealer = read_sealer(&root.sealing_secrets(), site.issuer());
        let pipes = Pipes::read(&root.pipes());
        let authenticators = read_authenticators(&root.authenticators(), &pipes);
        let issuers = TrustedIssuers::read(&root.trusted_issuers(), site.issuer());
        let reader = RpReader::new(root, &keys, &pipes, &authenticators, &issuers);
        let mut rps = reader.read_all();
        let registration = read_registration(&root.registration(), &reader);
        let unlisted = registration.as_ref().map(|one| &one.defaults);
        let guards = read_guards(&root.guards(), &site, &keys, &mut rps, unlisted);
        let factors = Factors::read(&root.factors(), &pipes, || reader.account());
        let stat_prefix = root.stat_prefix().identifier();
        let branding = Branding::read(&root.branding(), site.host());
        let store = StoreSettings::read(&root.store());
        let clients = || rps.values().chain(registration.iter().map(|one| &one.defaults));
        let mut user_issuers: Vec<_> =
            clients().flat_map(|rp| rp.delegation.accepted_issuers.clone()).collect();
        user_issuers.sort_by(|a, b| a.id.cmp(&b.id));
        user_issuers.dedup_by(|a, b| a.id == b.id);
        let upstreams =
            authenticators.iter().filter_map(Authenticator::oidc).map(|one| &one.counts_as_mfa);
        let has_mfa = root.factors().is_written()
            || upstreams
                .chain(user_issuers.iter().map(|one| &one.counts_as_mfa))
                .any(|one| !one.is_empty());
        mfa_checks::check(root, &site, &authenticators, has_mfa);
        host_checks::check(root, &site, &guards, &rps);
        let recheck = root.inherited().authorize_on_refresh();
        recheck.warn_if(
            recheck.is_true() && !clients().any(|rp| rp.grant_types.contains(&GrantType::RefreshToken)),
            "has no effect, since no application has refresh tokens; set enable_refresh_token: true, \
             and give each a pipe to ask",
        );
        let mut config = Self {
            user_issuers,
            mfa_acr: root.factors().acr().string().filter(|_| has_mfa),
            session_idle: clients().filter_map(|rp| rp.tokens.ttl.session_idle).min(),
            longest_grant: clients().map(Rp::longest_grant).max().unwrap_or_default(),
            warnings: Vec::new(),
            origins: rps.values().flat_map(|rp| rp.origins.clone()).collect(),
            session_lifetime: clients()
                .chain(factors.iter().map(|one| &one.account))
                .map(|rp| rp.tokens.ttl.session)
                .max()
                .unwrap_or_default(),
            refresh_reuse_grace: root.refresh_reuse_grace().duration(),
            device_poll_interval: root.device_poll_interval().duration(),
            throttle: Throttle::read(&root.throttle()),
            trusted_proxy_hops: root.trusted_proxy_hops().count() as usize,
            stat_prefix: stat_prefix.unwrap_or_default(),
            use_hold_filter: root.use_hold_filter().is_true(),
            cluster_uses: loader.take_cluster_uses(),
            sealer: sealer?,
            site,
            keys,
            authenticators,
            guards,
            rps,
            registration,
            factors,
            store,
            branding,
        };
        root.hosts().warn_if(
            config.site.takes_any_server_name() && config.trusts_client_certificates(),
            "with \"*\", a client certificate counts on every host of the listener, whichever CA \
             that host trusts; list the provider's names in tls_server_names",
        );
        config.warnings = loader.take_warnings();
        Some(config)
    }
}
