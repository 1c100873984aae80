//! The applications: relying parties.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use super::node::Node;
use super::token_settings::Defaults;
use super::upstream::{Pipes, web_url};
use super::uris::{
    exact_uri, origin, origin_of, read_exact_uris, read_redirect_uris, same_resource,
    without_loopback_port,
};
use super::{
    AuthMethod, Authenticator, Authorization, Clusters, Credentials, GrantType, Pipe, Remote,
    TokenSettings,
};
use crate::jose::Keys;
use crate::limits;
use crate::scope::{self, Scope};

pub struct Rp {
    pub id: String,
    pub name: String,
    pub app_tag: Vec<String>,
    pub credentials: Credentials,
    /// The one method allowed, if the operator chose one.
    pub auth_method: Option<AuthMethod>,
    /// Whether a PKCE verifier falls short of proving who this client is.
    pub must_authenticate: bool,
    pub requires_pkce: bool,
    pub requires_par: bool,
    pub requires_dpop: bool,
    pub certificate_bound_tokens: bool,
    pub allow_introspection: bool,
    pub redirect_on_error: bool,
    pub grant_types: Vec<GrantType>,
    pub issues_refresh_tokens: bool,
    pub reuses_refresh_token: bool,
    pub device_slots: DeviceSlots,
    pub scopes: Option<Scope>,
    pub resources: Vec<String>,
    pub origins: Vec<String>,
    pub authorization: Option<Authorization>,
    pub pipes: RpPipes,
    pub logout: Logout,
    pub tokens: TokenSettings,
    redirect_uris: Vec<String>,
    native: bool,
}

/// A client's part of the table where devices wait: the slots whose number, divided by `parts`,
/// leaves `own`.
#[derive(Clone, Copy)]
pub struct DeviceSlots {
    pub own: u64,
    pub parts: u64,
}

pub struct RpPipes {
    pub item: Option<Rc<Pipe>>,
    pub userinfo: Option<Rc<Pipe>>,
    pub persist: Option<Rc<Pipe>>,
    pub resolve: Option<Rc<Pipe>>,
    pub revoke: Option<Rc<Pipe>>,
    pub client_credentials: Option<Rc<Pipe>>,
}

impl RpPipes {
    /// Whether refresh tokens live in the operator's database, and not in the store.
    pub fn keep_refresh_tokens(&self) -> bool {
        self.persist.is_some() && self.resolve.is_some()
    }
}

pub struct Logout {
    redirect_uris: Vec<String>,
    pub frontchannel: Option<String>,
    pub backchannel: Option<Box<Remote>>,
}

/// A URI that the operator registered. Nothing else can be redirected to.
#[derive(Clone)]
pub struct RedirectUri(String);

impl RedirectUri {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Rp {
    pub fn redirect_uri(&self, requested: &str) -> Option<RedirectUri> {
        // RFC 8252 §7.3: a native application listens on whichever port is free.
        let any_port = self.native.then(|| without_loopback_port(requested)).flatten();
        let matches = |own: &String| {
            own == requested || any_port.is_some() && without_loopback_port(own) == any_port
        };
        let registered = self.redirect_uris.iter().any(matches);
        registered.then(|| RedirectUri(requested.to_owned()))
    }

    pub fn post_logout_redirect_uri(&self, requested: &str) -> Option<RedirectUri> {
        let registered = self.logout.redirect_uris.iter().find(|own| *own == requested);
        registered.cloned().map(RedirectUri)
    }

    /// From an authorization to the expiry of the last token that can come of it.
    pub fn longest_grant(&self) -> Duration {
        let ttl = &self.tokens.ttl;
        let refreshed = if self.issues_refresh_tokens { ttl.refresh_token } else { Duration::ZERO };
        ttl.code.max(ttl.device_code) + refreshed + ttl.access_token
    }

    /// The configured spelling of a resource that it may ask for (RFC 8707).
    pub fn resource(&self, requested: &str) -> Option<&str> {
        let all = || self.resources.iter().map(String::as_str);
        all()
            .find(|own| *own == requested)
            .or_else(|| all().find(|own| same_resource(own, requested)))
    }

    /// Whether a user may grant it this scope.
    pub fn may_have(&self, name: &str) -> bool {
        match &self.scopes {
            Some(scopes) => scopes.contains(name),
            None => scope::STANDARD.contains(&name),
        }
    }
}

pub(super) fn read_all(
    root: &Node,
    keys: &Keys,
    pipes: &Pipes,
    authenticators: &[Authenticator],
) -> HashMap<String, Rp> {
    let defaults = Defaults::read(root, keys);
    let mut rps = HashMap::new();
    for node in root.get("rps").items().filter(|node| node.value.is_object()) {
        let rp = read(&node, &defaults, pipes);
        check_grants(&node, &rp);
        warn_of_idle_reuse(&node.get("reuse_refresh_token"), &rp);
        let offered = authenticators.iter().any(|one| one.is_offered_to(&rp.app_tag));
        if rp.grant_types.iter().any(|grant| grant.signs_users_in()) && !offered {
            let list = root.get("authenticators");
            list.check(
                !authenticators.is_empty(),
                "needs an authenticator, since applications sign users in",
            );
            node.get("app_tag")
                .check(list.is_faulty(), "no authenticator is on offer to this application");
        }
        node.get("client_id").check(!rps.contains_key(&rp.id), "is used twice");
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

fn read<'a>(node: &Node<'a>, defaults: &Defaults<'a>, pipes: &Pipes) -> Rp {
    let id = node.get("client_id").string().unwrap_or_default();
    node.get("client_id").check(!id.contains(char::is_control), "must be one line");
    let is_true = |name| node.get(name).is_true();
    let pipe = |name| pipes.named(&node.get(name));
    let clusters = Clusters::read(node);
    let credentials = Credentials::read(node, &clusters);
    let grant_types = GrantType::read(node, defaults.flag(node, "enable_refresh_token"));
    let has_users = grant_types.iter().any(|&grant| grant != GrantType::ClientCredentials);
    let redirect_uris = read_redirect_uris(&node.get("redirect_uri"));
    let mut origins = node.get("allowed_origins").parse_each(origin);
    origins.extend(redirect_uris.iter().filter_map(|uri| origin_of(uri)));
    let auth_method = node.get("token_endpoint_auth_method").str().and_then(AuthMethod::parse);
    Rp {
        name: node.get("client_name").string().unwrap_or_else(|| id.clone()),
        app_tag: node.get("app_tag").strings(),
        auth_method,
        must_authenticate: is_true("require_client_authentication")
            || auth_method.is_some_and(|only| only != AuthMethod::None) && !credentials.is_none()
            || !matches!(credentials, Credentials::None | Credentials::Secrets(_)),
        requires_pkce: is_true("require_pkce") || credentials.is_none(),
        requires_par: is_true("require_pushed_authorization_requests"),
        requires_dpop: is_true("dpop_bound_access_tokens"),
        certificate_bound_tokens: is_true("tls_client_certificate_bound_access_tokens"),
        allow_introspection: is_true("allow_introspection"),
        redirect_on_error: is_true("redirect_on_error"),
        issues_refresh_tokens: grant_types.contains(&GrantType::RefreshToken)
            && node.get("enable_refresh_token").flag() != Some(false),
        reuses_refresh_token: is_true("reuse_refresh_token"),
        device_slots: DeviceSlots { own: 0, parts: 1 },
        scopes: read_scope(&node.get("scopes")),
        resources: read_exact_uris(&node.get("resources")),
        authorization: Authorization::read(&node.get("authorization"), pipes),
        pipes: RpPipes {
            item: pipe("pipe_id"),
            userinfo: pipe("userinfo_pipe_id"),
            persist: pipe("refresh_token_persist_pipe_id"),
            resolve: pipe("refresh_token_resolve_pipe_id"),
            revoke: pipe("refresh_token_revoke_pipe_id"),
            client_credentials: pipe("client_credentials_pipe_id"),
        },
        logout: Logout {
            redirect_uris: read_redirect_uris(&node.get("post_logout_redirect_uris")),
            frontchannel: node
                .get("frontchannel_logout_uri")
                .parse(|uri| web_url(uri).and(exact_uri(uri))),
            backchannel: clusters
                .read_remote(&node.get("backchannel_logout_uri"), node)
                .map(Box::new),
        },
        tokens: defaults.for_rp(node, has_users),
        native: node.get("application_type").str() == Some("native"),
        id,
        credentials,
        grant_types,
        origins,
        redirect_uris,
    }
}

/// Settings that could never work together.
fn check_grants(node: &Node, rp: &Rp) {
    if rp.grant_types.contains(&GrantType::AuthorizationCode) {
        let uris = node.get("redirect_uri");
        uris.check(!rp.redirect_uris.is_empty(), "is required for the authorization_code grant");
    }
    if let Some(method) = rp.auth_method {
        let fits = rp.credentials.methods().contains(&method);
        node.get("token_endpoint_auth_method")
            .check(fits, "does not fit this client's credentials");
    }
    if rp.credentials.is_none() {
        const NEEDS: &str = "needs a client_secret, a key or a certificate";
        let machine = rp.grant_types.contains(&GrantType::ClientCredentials);
        let source = node.get("grant_types").or(node.get("client_credentials_pipe_id"));
        source.check(!machine, &format!("client_credentials {NEEDS}"));
        node.get("require_client_authentication").check(!rp.must_authenticate, NEEDS);
        node.get("allow_introspection").check(!rp.allow_introspection, NEEDS);
    }
}

fn warn_of_idle_reuse(setting: &Node, rp: &Rp) {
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

/// A list of names, or names with spaces between as on the wire.
pub(super) fn read_scope(node: &Node) -> Option<Scope> {
    let lists = node.parse_each(|text| {
        let valid = text.split_whitespace().all(scope::is_name);
        valid.then_some(text).ok_or("must be printable ASCII, with no quote or backslash")
    });
    node.warn_if(
        lists.iter().flat_map(|text| text.split_whitespace()).any(|name| name == "*"),
        "are compared exactly, so \"*\" is no wildcard; list each scope",
    );
    node.is_written().then(|| lists.into_iter().flat_map(str::split_whitespace).collect())
}
