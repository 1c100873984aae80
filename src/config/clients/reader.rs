//! Reading the applications.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::authorization::Authorization;
use super::checks;
use super::credentials::Credentials;
use super::rp::{DeviceSlots, Logout, Rp, RpPipes};
use super::settings::{
    ApplicationType, AuthMethod, GrantType, InheritedSettings, PolicySettings, RpSettings,
};
use super::tokens::Defaults;
use crate::base::limits;
use crate::config::authenticators::{Authenticator, SubjectSource};
use crate::config::issuers::{Delegation, TrustedIssuer, TrustedIssuers};
use crate::config::schema::{List, Node, Text, read_scope};
use crate::config::services::{APPLICATION_TIMEOUT, Clusters, Pipes};
use crate::config::urls::{
    exact_uri, origin, origin_of, read_exact_uris, read_redirect_uris, web_url,
};

/// What every client is read against.
pub struct RpReader<'a> {
    pub rps: Node<'a, List<RpSettings>>,
    pub defaults: Defaults<'a>,
    pub pipes: &'a Pipes,
    pub authenticators: &'a [Authenticator],
    /// Where `authenticators` was read from, for faults.
    pub authenticators_node: Node<'a, ()>,
    pub issuers: &'a TrustedIssuers,
}

impl<'a> RpReader<'a> {
    /// The `rps`, by `client_id`. Guards sign browsers in as those that are `of_guards`.
    pub fn read_all(&self, of_guards: &HashSet<&str>) -> HashMap<String, Rp> {
        let mut rps = HashMap::new();
        for node in self.rps.items().filter(|node| node.value.is_object()) {
            let (mut rp, policy) = (self.read(&node), node.policy());
            let is_guards = of_guards.contains(&*rp.id);
            // Only now, since a guard needs no key for ID tokens.
            if is_guards && !policy.grant_types().is_written() && rp.redirect_uris.is_empty() {
                rp.grant_types.insert(0, GrantType::AuthorizationCode);
            }
            checks::check(&node, &rp, is_guards);

            self.check_offer(&policy, &rp);
            self.warn_of_no_one_to_exchange(&policy, &rp);
            node.client_id().check(!rps.contains_key(&rp.id), "is used twice");
            rps.insert(rp.id.clone(), rp);
        }
        divide_device_table(&mut rps);
        rps
    }

    /// The stand-in for a client when users sign in to their account page. No request can name it.
    pub fn account(&self) -> Rp {
        let rp = self.with_grants(&self.rps.unwritten(), &self.rps.unwritten(), Vec::new());
        let app_tag = self.authenticators.iter().flat_map(|one| one.app_tag.clone()).collect();
        Rp { id: "/account".to_owned(), app_tag, ..rp }
    }

    /// A client that signs users in needs an authenticator for them.
    pub fn check_offer(&self, node: &Node<PolicySettings>, rp: &Rp) {
        let offered = self.authenticators.iter().any(|one| one.is_offered_to(&rp.app_tag));
        if rp.grant_types.iter().any(|grant| grant.signs_users_in()) && !offered {
            let list = &self.authenticators_node;
            list.check(
                !self.authenticators.is_empty(),
                "needs an authenticator, since applications sign users in",
            );
            node.app_tag()
                .check(list.is_faulty(), "no authenticator is on offer to this application");
        }
    }

    /// A user who came of another issuer's JWT has no authenticator, and any client may pass them on.
    fn warn_of_no_one_to_exchange(&self, node: &Node<PolicySettings>, rp: &Rp) {
        let has_others = |policy: Node<PolicySettings>| policy.accepted_issuers().is_written();
        node.app_tag().warn_if(
            rp.grant_types.contains(&GrantType::TokenExchange)
                && !self.authenticators.is_empty()
                && !self.authenticators.iter().any(|one| one.is_offered_to(&rp.app_tag))
                && !self.rps.items().any(|other| has_others(other.policy())),
            "leaves this application no authenticator, so it can exchange no token of a user who \
             signed in here; give it the app_tag of its users' authenticators",
        );
    }

    /// A public client with no name and no URIs. Unless `grant_types` is written, it has the `implied`
    /// grants, and refreshes if its settings say so.
    pub fn read_policy(
        &self,
        node: &Node<'a, PolicySettings>,
        own: &Node<'a, InheritedSettings>,
        implied: &[GrantType],
    ) -> Rp {
        let refresh = self.defaults.inherit(own, |level| level.enable_refresh_token());
        let rp = self.with_grants(node, own, grant_types(node, implied, refresh.is_true()));
        checks::warn_of_idle_recheck(&own.authorize_on_refresh(), &rp);
        rp
    }

    fn with_grants(
        &self,
        node: &Node<'a, PolicySettings>,
        own: &Node<'a, InheritedSettings>,
        grant_types: Vec<GrantType>,
    ) -> Rp {
        let pipes = self.pipes;
        let refresh = self.defaults.inherit(own, |level| level.enable_refresh_token());
        let has_users = grant_types
            .iter()
            .any(|&grant| grant.signs_users_in() || grant == GrantType::RefreshToken);
        Rp {
            id: String::new(),
            name: String::new(),
            app_tag: node.app_tag().strings(),
            credentials: Credentials::None,
            auth_method: None,
            must_authenticate: false,
            requires_pkce: node.require_pkce().is_true(),
            requires_consent: node.require_consent().is_true(),
            requires_par: node.require_pushed_authorization_requests().is_true(),
            requires_dpop: node.dpop_bound_access_tokens().is_true(),
            certificate_bound_tokens: false,
            allow_introspection: false,
            allow_user_revocation: false,
            requires_mfa: self.defaults.inherit(own, |level| level.require_mfa()).is_true(),
            authorizes_on_refresh: self
                .defaults
                .inherit(own, |level| level.authorize_on_refresh())
                .is_true(),
            delegation: Delegation {
                accepted_issuers: node
                    .accepted_issuers()
                    .items()
                    .filter_map(|one| self.accepted_issuer(&one))
                    .collect(),
                ..Delegation::default()
            },
            redirect_on_error: node.redirect_on_error().is_true(),
            issues_refresh_tokens: grant_types.contains(&GrantType::RefreshToken)
                && (refresh.is_true() || !own.enable_refresh_token().is_written()),
            reuses_refresh_token: node.reuse_refresh_token().is_true(),
            grant_types,
            device_slots: DeviceSlots { own: 0, parts: 1 },
            scopes: read_scope(&node.scopes()),
            resources: read_exact_uris(&node.resources()),
            origins: Vec::new(),
            authorization: Authorization::read(node, pipes),
            pipes: RpPipes {
                item: pipes.named(&node.pipe_id()),
                userinfo: pipes.named(&node.userinfo_pipe_id()),
                persist: pipes.named(&node.refresh_token_persist_pipe_id()),
                resolve: pipes.named(&node.refresh_token_resolve_pipe_id()),
                revoke: pipes.named(&node.refresh_token_revoke_pipe_id()),
                client_credentials: None,
            },
            logout: Logout::default(),
            tokens: self.defaults.for_rp(own, has_users),
            redirect_uris: Vec::new(),
            guard_callbacks: Vec::new(),
            native: false,
            self_registered: None,
        }
    }

    fn accepted_issuer(&self, node: &Node<Text>) -> Option<Rc<TrustedIssuer>> {
        let issuer = self.issuers.named(node)?;
        let mut others = SubjectSource::all(self.authenticators, &[])
            .filter(|other| !other.is_same_source(SubjectSource::Issuer(&issuer)));
        if let Some(other) =
            issuer.prefix().and_then(|prefix| others.find(|other| other.owns(&prefix)))
        {
            node.fault(format!("would give its users the prefix of the authenticator {}, which is another issuer; give it another id", other.id()));
        }
        drop(others);
        Some(issuer)
    }

    fn read(&self, node: &Node<'a, RpSettings>) -> Rp {
        let id = node.client_id().string().unwrap_or_default();
        node.client_id().check(!id.contains(char::is_control), "must be one line");
        let clusters = Clusters::read(&node.cluster(), &node.clusters(), APPLICATION_TIMEOUT);
        let credentials = Credentials::read(node, &clusters, self.issuers);
        let redirect_uris = read_redirect_uris(&node.redirect_uri());
        let mut origins = node.allowed_origins().parse_each(origin);
        origins.extend(redirect_uris.iter().filter_map(|uri| origin_of(uri)));
        let auth_method = node.token_endpoint_auth_method().choice();
        let rp = self.read_policy(&node.policy(), &node.inherited(), &implied_grants(node));
        Rp {
            name: node.client_name().string().unwrap_or_else(|| id.clone()),
            auth_method,
            must_authenticate: node.require_client_authentication().is_true()
                || auth_method.is_some_and(|only| only != AuthMethod::None)
                    && !credentials.is_none()
                || !matches!(credentials, Credentials::None | Credentials::Secrets(_)),
            // With no secret, nothing else ties a code to whoever asked for it (RFC 9700 §2.1.1).
            requires_pkce: rp.requires_pkce || credentials.is_none(),
            certificate_bound_tokens: node.tls_client_certificate_bound_access_tokens().is_true(),
            allow_introspection: node.allow_introspection().is_true(),
            allow_user_revocation: node.allow_user_revocation().is_true(),
            delegation: Delegation {
                from_audiences: node.token_exchange().from_audiences().strings(),
                added_scopes: read_scope(&node.token_exchange().added_scopes()).unwrap_or_default(),
                ..rp.delegation
            },
            pipes: RpPipes {
                client_credentials: self.pipes.named(&node.client_credentials_pipe_id()),
                ..rp.pipes
            },
            logout: Logout {
                redirect_uris: read_redirect_uris(&node.post_logout_redirect_uris()),
                frontchannel: node
                    .frontchannel_logout_uri()
                    .parse(|uri| web_url(uri).and(exact_uri(uri))),
                backchannel: clusters
                    .read_remote(&node.backchannel_logout_uri(), &node.cluster())
                    .map(Box::new),
            },
            native: node.application_type().choice() == Some(ApplicationType::Native),
            id,
            credentials,
            origins,
            redirect_uris,
            ..rp
        }
    }
}

/// Anyone can start a device authorization in a public client's name, which must not stop others'.
fn divide_device_table(rps: &mut HashMap<String, Rp>) {
    let has_devices = |rp: &&mut Rp| rp.grant_types.contains(&GrantType::DeviceCode);
    let mut clients: Vec<_> = rps.values_mut().filter(has_devices).collect();
    clients.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    let parts = (clients.len() as u64).min(limits::DEVICE_TABLE_PARTS);
    for (index, rp) in (0..).zip(clients) {
        rp.device_slots = DeviceSlots { own: index % parts, parts };
    }
}

/// The grants that a listed client's own settings are of no use without.
fn implied_grants(rp: &Node<RpSettings>) -> Vec<GrantType> {
    let implied = [
        (GrantType::AuthorizationCode, rp.redirect_uri().is_written()),
        (GrantType::ClientCredentials, rp.client_credentials_pipe_id().is_written()),
        (GrantType::TokenExchange, rp.token_exchange().is_written()),
    ];
    implied.into_iter().filter_map(|(grant, is_implied)| is_implied.then_some(grant)).collect()
}

/// Those that `rp` lists, or else those that its other settings imply.
fn grant_types(
    rp: &Node<PolicySettings>,
    implied: &[GrantType],
    refresh_enabled: bool,
) -> Vec<GrantType> {
    if rp.grant_types().is_written() {
        return rp.grant_types().choices();
    }
    let refreshes = refresh_enabled
        || rp.refresh_token_persist_pipe_id().is_written()
        || rp.refresh_token_resolve_pipe_id().is_written();
    let asserts = rp.accepted_issuers().is_written().then_some(GrantType::JwtBearer);
    implied
        .iter()
        .copied()
        .chain(refreshes.then_some(GrantType::RefreshToken))
        .chain(asserts)
        .collect()
}
