//! Reading the applications, and what must hold across their settings.

use std::collections::{HashMap, HashSet};

use super::authenticator::Authenticator;
use super::authorization::Authorization;
use super::credentials::Credentials;
use super::rp::{DeviceSlots, Logout, Rp, RpPipes};
use super::schema::{ApplicationType, AuthMethod, Flag, GrantType, Node, settings};
use super::scopes::read_scope;
use super::token_settings::Defaults;
use super::upstream::{APPLICATION_TIMEOUT, Clusters, Pipes};
use super::uris::{exact_uri, origin, origin_of, read_exact_uris, read_redirect_uris};
use super::urls::web_url;
use crate::base::jose::Keys;
use crate::base::limits;

/// The `rps`, by `client_id`.
pub fn read_rps<'a>(
    root: &Node<'a, settings::Provider>,
    keys: &'a Keys,
    pipes: &Pipes,
    authenticators: &[Authenticator],
) -> HashMap<String, Rp> {
    let defaults = Defaults::read(root, keys);
    let of_guards: HashSet<_> =
        root.guards().items().filter_map(|guard| guard.client_id().str()).collect();
    let mut rps = HashMap::new();
    for node in root.rps().items().filter(|node| node.value.is_object()) {
        let mut rp = read(&node, &defaults, pipes);
        let is_guards = of_guards.contains(&*rp.id);
        // Only now, since a guard needs no key for ID tokens.
        if is_guards && !node.grant_types().is_written() && rp.redirect_uris.is_empty() {
            rp.grant_types.insert(0, GrantType::AuthorizationCode);
        }
        check_grants(&node, &rp, is_guards);
        warn_of_idle_reuse(&node.reuse_refresh_token(), &rp);
        let offered = authenticators.iter().any(|one| one.is_offered_to(&rp.app_tag));
        if rp.grant_types.iter().any(|grant| grant.signs_users_in()) && !offered {
            let list = root.authenticators();
            list.check(
                !authenticators.is_empty(),
                "needs an authenticator, since applications sign users in",
            );
            node.app_tag()
                .check(list.is_faulty(), "no authenticator is on offer to this application");
        }
        node.client_id().check(!rps.contains_key(&rp.id), "is used twice");
        rps.insert(rp.id.clone(), rp);
    }
    divide_device_table(&mut rps);
    rps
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

fn read<'a>(node: &Node<'a, settings::Rp>, defaults: &Defaults<'a>, pipes: &Pipes) -> Rp {
    let id = node.client_id().string().unwrap_or_default();
    node.client_id().check(!id.contains(char::is_control), "must be one line");
    let clusters = Clusters::read(&node.cluster(), &node.clusters(), APPLICATION_TIMEOUT);
    let credentials = Credentials::read(node, &clusters);
    let own = node.inherited();
    let refresh = defaults.inherit(&own, |level| level.enable_refresh_token());
    let grant_types = grant_types(node, refresh.is_true());
    let has_users = grant_types.iter().any(|&grant| grant != GrantType::ClientCredentials);
    let redirect_uris = read_redirect_uris(&node.redirect_uri());
    let mut origins = node.allowed_origins().parse_each(origin);
    origins.extend(redirect_uris.iter().filter_map(|uri| origin_of(uri)));
    let auth_method = node.token_endpoint_auth_method().choice();
    Rp {
        name: node.client_name().string().unwrap_or_else(|| id.clone()),
        app_tag: node.app_tag().strings(),
        auth_method,
        must_authenticate: node.require_client_authentication().is_true()
            || auth_method.is_some_and(|only| only != AuthMethod::None) && !credentials.is_none()
            || !matches!(credentials, Credentials::None | Credentials::Secrets(_)),
        requires_pkce: node.require_pkce().is_true() || credentials.is_none(),
        requires_par: node.require_pushed_authorization_requests().is_true(),
        requires_dpop: node.dpop_bound_access_tokens().is_true(),
        certificate_bound_tokens: node.tls_client_certificate_bound_access_tokens().is_true(),
        allow_introspection: node.allow_introspection().is_true(),
        redirect_on_error: node.redirect_on_error().is_true(),
        issues_refresh_tokens: grant_types.contains(&GrantType::RefreshToken)
            && (refresh.is_true() || !own.enable_refresh_token().is_written()),
        reuses_refresh_token: node.reuse_refresh_token().is_true(),
        device_slots: DeviceSlots { own: 0, parts: 1 },
        scopes: read_scope(&node.scopes()),
        resources: read_exact_uris(&node.resources()),
        authorization: Authorization::read(node, pipes),
        pipes: RpPipes {
            item: pipes.named(&node.pipe_id()),
            userinfo: pipes.named(&node.userinfo_pipe_id()),
            persist: pipes.named(&node.refresh_token_persist_pipe_id()),
            resolve: pipes.named(&node.refresh_token_resolve_pipe_id()),
            revoke: pipes.named(&node.refresh_token_revoke_pipe_id()),
            client_credentials: pipes.named(&node.client_credentials_pipe_id()),
        },
        logout: Logout {
            redirect_uris: read_redirect_uris(&node.post_logout_redirect_uris()),
            frontchannel: node
                .frontchannel_logout_uri()
                .parse(|uri| web_url(uri).and(exact_uri(uri))),
            backchannel: clusters.read_remote(&node.backchannel_logout_uri(), node).map(Box::new),
        },
        tokens: defaults.for_rp(&own, has_users),
        guard_callbacks: Vec::new(),
        native: node.application_type().choice() == Some(ApplicationType::Native),
        id,
        credentials,
        grant_types,
        origins,
        redirect_uris,
    }
}

/// Those that `rp` lists, or else those that its other settings imply.
fn grant_types(rp: &Node<settings::Rp>, refresh_enabled: bool) -> Vec<GrantType> {
    if rp.grant_types().is_written() {
        return rp.grant_types().choices();
    }
    let has_refresh_pipe = rp.refresh_token_persist_pipe_id().is_written()
        || rp.refresh_token_resolve_pipe_id().is_written();
    let implied = [
        (GrantType::AuthorizationCode, rp.redirect_uri().is_written()),
        (GrantType::RefreshToken, refresh_enabled || has_refresh_pipe),
        (GrantType::ClientCredentials, rp.client_credentials_pipe_id().is_written()),
    ];
    implied.into_iter().filter_map(|(grant, is_implied)| is_implied.then_some(grant)).collect()
}

/// Settings that could never work together.
fn check_grants(node: &Node<settings::Rp>, rp: &Rp, is_guards: bool) {
    if rp.grant_types.contains(&GrantType::AuthorizationCode) && !is_guards {
        let uris = node.redirect_uri();
        uris.check(!rp.redirect_uris.is_empty(), "is required for the authorization_code grant");
    }
    if let Some(method) = rp.auth_method {
        let fits = rp.credentials.methods().contains(&method);
        node.token_endpoint_auth_method().check(fits, "does not fit this client's credentials");
    }
    if rp.credentials.is_none() {
        const NEEDS: &str = "needs a client_secret, a key or a certificate";
        let machine = rp.grant_types.contains(&GrantType::ClientCredentials);
        let source = node.grant_types().untyped().or(node.client_credentials_pipe_id().untyped());
        source.check(!machine, &format!("client_credentials {NEEDS}"));
        node.require_client_authentication().check(!rp.must_authenticate, NEEDS);
        node.allow_introspection().check(!rp.allow_introspection, NEEDS);
    }
}

fn warn_of_idle_reuse(setting: &Node<Flag>, rp: &Rp) {
    let always_bound = rp.requires_dpop || rp.certificate_bound_tokens;
    setting.warn_if(
        rp.reuses_refresh_token && rp.credentials.is_none() && !always_bound,
        "has no effect on a public client's tokens, unless it binds them with DPoP",
    );
    setting.warn_if(
        rp.reuses_refresh_token && rp.pipes.keep_refresh_tokens(),
        "has no effect on tokens that pipes keep; have the resolve pipe return no refresh_token",
    );
}
