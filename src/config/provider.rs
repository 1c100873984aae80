//! The validated model of one provider, and how a document becomes one.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use serde_json::{Value, json};

use super::authenticators::{
    Authenticator, AuthenticatorSettings, AuthenticatorType, SubjectSource, check_authenticators,
    id_of, read_authenticators,
};
use super::branding::{Branding, BrandingSettings};
use super::clients::{
    Credentials, Defaults, GrantType, InheritedSettings, Registration, RegistrationSettings, Rp,
    RpReader, RpSettings, read_registration,
};
use super::factors::{FactorSettings, Factors, check_passkeys};
use super::fault::Fault;
use super::guards::{GuardSettings, Guards, check_hosts, read_guards};
use super::issuers::{TrustedIssuer, TrustedIssuerSettings, TrustedIssuers};
use super::keys::{KeySettings, read_keys, read_sealer};
use super::schema::{
    Count, Flag, Leeway, Lifetime, List, Loader, Map, Node, Setting, Text, Variant, conform,
    describe, settings,
};
use super::services::{PipeSettings, Pipes};
use super::site::{Endpoint, Site, SiteSettings};
use super::store::{StoreConfig, StoreSettings};
use super::templates::Env;
use super::throttle::{Throttle, ThrottleSettings};
use crate::base::crypto::Sealer;
use crate::base::encoding::Object;
use crate::base::jose::Keys;

settings! {
    /// The whole document, for the second filter of a pair.
    HoldSettings {
        /// Makes this instance the second filter of a pair.
        hold_filter: Flag, required;
    }

    /// The whole document, for a provider.
    ProviderSettings + site: SiteSettings + secrets: KeySettings + inherited: InheritedSettings {
        /// Applications.
        rps: List<RpSettings>;
        /// Lets clients that are not listed register themselves.
        registration: RegistrationSettings;
        /// Applications and APIs to protect.
        guards: List<GuardSettings>;
        /// HTTP services, by name.
        pipes: Map<PipeSettings>;
        /// Ways to sign in.
        authenticators: List<AuthenticatorSettings>;
        /// Passkeys and one-time codes.
        factors: FactorSettings;
        /// Platforms and providers whose JWTs clients may present.
        trusted_issuers: List<TrustedIssuerSettings>;
        /// How long a rotated refresh token may be retried.
        refresh_reuse_grace: Leeway = "10s";
        /// The least time between a device's polls.
        device_poll_interval: Lifetime = "5s";
        /// Where state is kept. By default, in this Envoy's memory.
        store: StoreSettings;
        /// Limits on guessing.
        throttle: ThrottleSettings;
        /// The look and language of the pages.
        branding: BrandingSettings;
        /// How many proxies are in front of Envoy.
        trusted_proxy_hops: Count<0> = "0";
        /// The first part of metric names.
        stat_prefix: Text = "oidc";
        /// The next filter is this module as {"hold_filter": true}.
        use_hold_filter: Flag = "false";
    }
}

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
    pub store: StoreConfig,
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
pub fn load(
    mut document: Value,
    env: Env,
    types: &'static [AuthenticatorType],
) -> Result<Role, Vec<Fault>> {
    let loader = Loader::new(env, variants_of(types));
    if document.get(HoldSettings::hold_filter).is_some() {
        conform(&HoldSettings::SHAPE, &mut document, &loader);
        let flag = Node::<HoldSettings>::root(&document, &loader).hold_filter();
        flag.check(flag.is_true(), "must be true, or be left out");
        return loader.finish(Some(Role::Hold));
    }
    let readable = conform(&ProviderSettings::SHAPE, &mut document, &loader);
    let config =
        readable.then(|| Config::read(&Node::root(&document, &loader), &loader, types)).flatten();
    loader.finish(config.map(|config| Role::Provider(Box::new(config))))
}

/// The settings as a JSON Schema, for editors. It knows names, types and defaults. Only loading
/// checks what refers to what.
pub fn json_schema(types: &'static [AuthenticatorType]) -> Value {
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "envoy-oidc-provider",
        "if": {"type": "object", "required": [HoldSettings::hold_filter]},
        "then": describe(&HoldSettings::SHAPE, &[]),
        "else": describe(&ProviderSettings::SHAPE, &variants_of(types)),
    })
}

fn variants_of(types: &'static [AuthenticatorType]) -> Vec<&'static Variant> {
    types.iter().map(|one| &one.settings).collect()
}

impl Config {
    /// Whether the authenticators of the `type` that a record names take passwords.
    pub fn is_password_type(&self, name: &str) -> bool {
        self.authenticators.iter().any(|one| one.is_password() && one.kind.name() == name)
    }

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
    pub fn other_owner<'a>(&'a self, subject: &str, by: SubjectSource<'a>) -> Option<&'a str> {
        let mut all = SubjectSource::all(&self.authenticators, &self.user_issuers);
        all.find(|other| other.owns(subject) && !other.is_same_source(by)).map(SubjectSource::id)
    }

    /// Whether `by`, as it is configured today, would still vouch for a user whom it signed in.
    pub fn vouches_for(&self, by: &Authenticator, subject: &str, properties: &Object) -> bool {
        let has_prefix_of = |by: &Authenticator| {
            subject.starts_with(by.subject_prefix.as_deref().unwrap_or_default())
                && self.other_owner(subject, SubjectSource::Authenticator(by)).is_none()
        };
        if by.is_passkey() {
            // It names no one itself: the user has the subject that they enrolled under.
            self.authenticators.iter().any(|one| by.mechanism.serves(one) && has_prefix_of(one))
        } else {
            has_prefix_of(by) && by.mechanism.still_accepts(properties)
        }
    }

    /// Whether a name in a TLS client certificate can identify a client or a user.
    pub fn trusts_client_certificates(&self) -> bool {
        let for_client = |rp: &Rp| matches!(rp.credentials, Credentials::Certificate(_));
        let for_user = |one: &Authenticator| one.mechanism.trusts_client_certificates();
        self.rps.values().any(for_client) || self.authenticators.iter().any(for_user)
    }

    /// `None` only after a fault.
    fn read(
        root: &Node<ProviderSettings>,
        loader: &Loader,
        types: &'static [AuthenticatorType],
    ) -> Option<Self> {
        let site = read_site(root, types);
        let keys = read_keys(&root.secrets().keys());
        let sealer = read_sealer(&root.secrets().sealing_secrets(), site.issuer());
        let pipes = Pipes::read(&root.pipes());
        let authenticators = read_authenticators(&root.authenticators(), types, &pipes);
        let issuers = TrustedIssuers::read(&root.trusted_issuers(), site.issuer());

        let reader = RpReader {
            rps: root.rps(),
            defaults: Defaults::read(root.inherited(), &keys, root.secrets().keys().untyped()),
            pipes: &pipes,
            authenticators: &authenticators,
            authenticators_node: root.authenticators().untyped(),
            issuers: &issuers,
        };
        let of_guards = root.guards().items().filter_map(|guard| guard.client_id().str()).collect();
        let mut rps = reader.read_all(&of_guards);
        let registration = read_registration(&root.registration(), &reader);
        let unlisted = registration.as_ref().map(|one| &one.defaults);
        let guards = read_guards(&root.guards(), &site, &keys, &mut rps, unlisted);
        let factors = Factors::read(&root.factors(), &pipes, || reader.account());
        let stat_prefix = root.stat_prefix().identifier();
        let branding = Branding::read(&root.branding(), site.host());
        let store = StoreConfig::read(&root.store());

        let clients = || rps.values().chain(registration.iter().map(|one| &one.defaults));
        let mut user_issuers: Vec<_> =
            clients().flat_map(|rp| rp.delegation.accepted_issuers.clone()).collect();
        user_issuers.sort_by(|a, b| a.id.cmp(&b.id));
        user_issuers.dedup_by(|a, b| a.id == b.id);
        let has_mfa = root.factors().is_written()
            || authenticators.iter().any(Authenticator::can_report_mfa)
            || user_issuers.iter().any(|one| !one.counts_as_mfa.is_empty());
        check_require_mfa(root, has_mfa);
        let has_passkeys = check_passkeys(&root.factors(), site.host());
        check_authenticators(&root.authenticators(), &authenticators, has_passkeys);
        check_hosts(&root.guards(), &site, &guards, &rps);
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
        root.site().hosts().warn_if(
            config.site.takes_any_server_name() && config.trusts_client_certificates(),
            "with \"*\", a client certificate counts on every host of the listener, whichever CA \
             that host trusts; list the provider's names in tls_server_names",
        );
        config.warnings = loader.take_warnings();
        Some(config)
    }
}

/// An endpoint that no setting has a use for gets no route, so that its path stays the upstream's.
fn read_site(root: &Node<ProviderSettings>, types: &'static [AuthenticatorType]) -> Site {
    let optional = [
        root.registration().dynamic().is_true().then_some(Endpoint::Register),
        root.rps()
            .items()
            .any(|rp| rp.allow_user_revocation().is_true())
            .then_some(Endpoint::RevokeUser),
        root.factors().is_written().then_some(Endpoint::Account),
    ];
    let with_endpoints =
        |item| Some((id_of(&item), AuthenticatorType::of(&item, types)?.endpoints));
    let upstreams = Vec::from_iter(root.authenticators().items().filter_map(with_endpoints));
    Site::read(&root.site(), &Vec::from_iter(optional.into_iter().flatten()), &upstreams)
}

/// Reports each `require_mfa` if no one could meet it.
fn check_require_mfa(root: &Node<ProviderSettings>, is_possible: bool) {
    let mut flags = vec![
        root.inherited().require_mfa(),
        root.registration().defaults().inherited().require_mfa(),
    ];
    flags.extend(root.rps().items().map(|rp| rp.inherited().require_mfa()));
    for guard in root.guards().items() {
        flags.push(guard.requirements().require_mfa());
        flags.extend(guard.rules().items().map(|rule| rule.requirements().require_mfa()));
    }
    for flag in flags.iter().filter(|flag| flag.is_true()) {
        flag.check(is_possible, "needs factors, or an upstream with counts_as_mfa");
    }
}
