//! The applications: relying parties.

use std::rc::Rc;
use std::time::Duration;

use super::authorization::Authorization;
use super::credentials::Credentials;
use super::redirect_policy::{RedirectPolicy, UriDigest, uri_digest};
use super::settings::{AuthMethod, GrantType};
use super::tokens::TokenConfig;
use crate::base::error::{Code, Result};
use crate::base::http::{Authority, HostPattern, Match, Params};
use crate::base::scope::{self, Scope};
use crate::config::issuers::Delegation;
use crate::config::services::{Pipe, RemoteUrl};
use crate::config::urls::{same_resource, without_loopback_port, without_query};

/// A relying party, which OAuth calls a client and the manual an application: an entry of `rps`, or
/// one that has registered itself.
#[derive(Clone)]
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
    pub requires_mfa: bool,
    pub requires_consent: bool,
    pub requires_par: bool,
    pub requires_dpop: bool,
    pub certificate_bound_tokens: bool,
    pub allow_introspection: bool,
    pub allow_user_revocation: bool,
    pub redirect_on_error: bool,
    pub grant_types: Vec<GrantType>,
    pub issues_refresh_tokens: bool,
    pub reuses_refresh_token: bool,
    pub authorizes_on_refresh: bool,
    pub delegation: Delegation,
    pub device_slots: DeviceSlots,
    pub scopes: Option<Scope>,
    pub resources: Vec<String>,
    pub origins: Vec<String>,
    pub authorization: Authorization,
    pub pipes: RpPipes,
    pub logout: Logout,
    pub tokens: TokenConfig,
    /// Requests are held against these by [`Rp::redirect_uri`].
    pub redirect_uris: Vec<String>,
    /// Redirect URIs too, but the codes that go there are for the guards alone.
    pub guard_callbacks: Vec<GuardCallback>,
    pub native: bool,
    /// `None` for an entry of `rps`.
    pub self_registered: Option<SelfRegistered>,
}

/// What sets apart a client that the operator has not listed.
#[derive(Clone)]
pub struct SelfRegistered {
    /// See [`Rp::quota_name`].
    pub quota_name: String,
    /// The host of its metadata document. A dynamically registered client has none.
    pub publisher: Option<String>,
    pub redirect_uris: Vec<UriDigest>,
    pub policy: Rc<RedirectPolicy>,
}

impl SelfRegistered {
    /// Whether the operator lets such clients send browsers to `uri`.
    pub fn may_go_to(&self, uri: &str) -> bool {
        self.policy.check(uri).is_ok()
    }
}

/// Where a guard that signs browsers in as this application takes its codes.
#[derive(Clone)]
pub struct GuardCallback {
    pub scheme: &'static str,
    pub hosts: Vec<HostPattern>,
    pub path: String,
}

/// A client's part of the table where devices wait: the slots whose number, divided by `parts`,
/// leaves `own`.
#[derive(Clone, Copy)]
pub struct DeviceSlots {
    pub own: u64,
    pub parts: u64,
}

/// An application's pipes, by their job. `item` is the one that `pipe_id` names.
#[derive(Clone)]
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

/// Where an application's users may go after logout, and how it is told of one.
#[derive(Clone, Default)]
pub struct Logout {
    pub redirect_uris: Vec<String>,
    pub frontchannel: Option<String>,
    pub backchannel: Option<Box<RemoteUrl>>,
}

/// A URI that is registered for its client. Nothing else can be redirected to.
#[derive(Clone)]
pub struct RedirectUri(String);

impl RedirectUri {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Rp {
    /// Its name in metrics, and in the store's shares and tables. Anyone can make up any number of
    /// self-registered clients, so those share one name for each way of registering.
    pub fn quota_name(&self) -> &str {
        self.self_registered.as_ref().map_or(&self.id, |own| &own.quota_name)
    }

    /// `requested`, if it is registered (RFC 9700 §4.1.3).
    pub fn redirect_uri(&self, requested: &str) -> Option<RedirectUri> {
        if let Some(own) = &self.self_registered {
            let registered =
                own.redirect_uris.contains(&uri_digest(requested)) && own.may_go_to(requested);
            return registered.then(|| RedirectUri(requested.to_owned()));
        }
        // RFC 8252 §7.3: a native application listens on whichever port is free.
        let any_port = self.native.then(|| without_loopback_port(requested)).flatten();
        // Otherwise to the letter, since patterns have let codes leak (RFC 9700 §4.1.3).
        let matches = |own: &String| {
            own == requested || any_port.is_some() && without_loopback_port(own) == any_port
        };
        let registered =
            self.redirect_uris.iter().any(matches) || self.is_guard_callback(requested);
        registered.then(|| RedirectUri(requested.to_owned()))
    }

    /// Whether `uri` is the callback of one of its guards.
    pub fn is_guard_callback(&self, uri: &str) -> bool {
        self.guard_callbacks.iter().any(|GuardCallback { scheme, hosts, path }| {
            let authority = uri.strip_prefix(scheme).and_then(|rest| rest.strip_suffix(path));
            let authority = authority.map(|text| Authority::read(text.as_bytes()));
            authority.is_some_and(|at| hosts.iter().any(|host| host.matches(&at) == Match::Yes))
        })
    }

    /// `requested`, if it is registered for after logout.
    pub fn post_logout_redirect_uri(&self, requested: &str) -> Option<RedirectUri> {
        // Or logout would be an open redirector (RP-Initiated Logout §3).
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

    /// Whether a request for `asked` leaves the choice of scope to the provider.
    ///
    /// A self-registered client cannot know which scopes there are, and some ask for `openid email
    /// profile` out of habit. Where it may have none of that, it is as if it had named no scope.
    pub fn leaves_scope_open(&self, asked: &Scope) -> bool {
        let is_habit = |name| {
            name == scope::OFFLINE_ACCESS || scope::STANDARD.contains(&name) && !self.may_have(name)
        };
        asked.is_empty() || self.self_registered.is_some() && asked.names().all(is_habit)
    }

    /// Fails with `unauthorized_client` unless `grant_types` has this one.
    pub fn require_grant(&self, grant: GrantType) -> Result<()> {
        if self.grant_types.contains(&grant) {
            return Ok(());
        }
        Err(Code::UnauthorizedClient
            .with(format!("{} is not among this client's grant_types", grant.name())))
    }

    /// The audiences that `params` asks for (RFC 8707).
    pub fn requested_resources(&self, params: &Params) -> Result<Vec<String>> {
        self.resources_among(params.all("resource"))
    }

    /// Its resource if it has just one, as the audience of a request that names none.
    pub fn only_resource(&self) -> Vec<String> {
        if self.resources.len() == 1 { self.resources.clone() } else { Vec::new() }
    }

    /// The configured spellings of `named`, each once, or else `invalid_target`.
    pub fn resources_among<'a>(&self, named: impl Iterator<Item = &'a str>) -> Result<Vec<String>> {
        let mut requested: Vec<String> = Vec::new();
        for resource in named {
            // An MCP client may name its server by the URL that it calls. A query is seldom part of
            // what a resource is (RFC 8707 §2), so it counts only where `resources` has it.
            let found = self.resource(resource).or_else(|| self.resource(without_query(resource)?));
            let resource = found.ok_or_else(|| {
                let cause =
                    format!("resource {resource:.200} is not among this client's resources");
                Code::InvalidTarget
                    .with("resource is not among this client's resources")
                    .caused_by(cause)
            })?;
            if !requested.iter().any(|earlier| earlier == resource) {
                requested.push(resource.to_owned());
            }
        }
        Ok(requested)
    }
}

#[cfg(test)]
mod tests {
    use url::Url;

    use crate::config::Config;
    use crate::tests::support::load;
    use crate::tests::{for_seeds, text_of};

    fn config() -> Config {
        let applications = "
        rps:
          - &web
            client_id: web
            app_tag: staff
            redirect_uri: [https://a.example/cb?t=7, http://127.0.0.1/cb, 'http://[::1]:1/cb', 'app:/cb']
          - {<<: *web, client_id: native, application_type: native}
        ";
        load(applications).unwrap()
    }

    /// Whether the web application and the native one may use `uri`.
    fn allowed(config: &Config, uri: &str) -> [bool; 2] {
        ["web", "native"].map(|id| config.rp(id).unwrap().redirect_uri(uri).is_some())
    }

    #[test]
    fn a_uri_is_compared_to_the_letter() {
        let config = config();
        for own in ["https://a.example/cb?t=7", "http://127.0.0.1/cb", "app:/cb"] {
            assert_eq!(allowed(&config, own), [true; 2], "{own}");
        }
        for other in [
            "https://a.example/cb",
            "https://a.example/cb?t=7&u=8",
            "https://a.example/cb?t=7#",
            "https://a.example/%63b?t=7",
            "https://a.example/x/../cb?t=7",
            "https://a.example:443/cb?t=7",
            "https://A.example/cb?t=7",
            "http://a.example/cb?t=7",
        ] {
            assert_eq!(allowed(&config, other), [false; 2], "{other}");
        }
    }

    #[test]
    fn a_native_application_may_choose_its_loopback_port_and_nothing_else() {
        let config = config();
        for own in ["http://127.0.0.1:49152/cb", "http://[::1]:65535/cb", "http://[::1]/cb"] {
            assert_eq!(allowed(&config, own), [false, true], "{own}");
        }
        for other in [
            "http://127.0.0.1:65536/cb",
            "http://127.0.0.1:+1/cb",
            "http://127.0.0.1:1/cb/",
            "http://127.0.0.1:1@a.example/cb",
            "http://127.0.0.2:1/cb",
            "http://localhost:1/cb",
            "https://127.0.0.1:1/cb",
        ] {
            assert_eq!(allowed(&config, other), [false; 2], "{other}");
        }
    }

    #[test]
    fn a_browser_reads_whatever_is_allowed_as_the_registered_host_and_path() {
        const PIECES: &[&str] =
            &[":", "80", ":80", "@", "\\", "/", ".", "#", "?", "\t", "a.example"];
        let config = config();
        for_seeds(2000, |rng| {
            let uri = format!("http://127.0.0.1{}/cb", text_of(rng, PIECES, 4));
            if allowed(&config, &uri).contains(&true) {
                let mut url = Url::parse(&uri).unwrap();
                url.set_port(None).unwrap();
                assert_eq!(url.as_str(), "http://127.0.0.1/cb");
            }
        });
    }
}
