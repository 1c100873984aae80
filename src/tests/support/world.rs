//! One provider, with everything around it.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use super::answer::Answer;
use super::client::REDIRECT_URI;
use super::services::Services;
use super::{Client, Draft, Form, TestHost, keys};
use crate::base::http::{FORM, Method, Request, encode_form, with_query};
use crate::base::worker::block_on;
use crate::config::{self, Config, Credentials, Fault, Role, document};
use crate::endpoints::Provider;
use crate::login::authenticators::TYPES;
use crate::runtime::context::Cx;

/// The least time that the clock can tell.
pub const MOMENT: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);

pub const SETTINGS: &str = include_str!("settings.yaml");

pub fn env(name: &str) -> Option<String> {
    let value = match name {
        "ED25519_KEY" => keys::ED25519,
        "P256_KEY" => keys::P256,
        "TEAM" => "storage\n",
        _ => return None,
    };
    Some(value.to_owned())
}

/// The document `base`, with the top-level settings of `changes` in place of its own. Both are YAML.
pub fn settings(base: &str, changes: &str) -> Value {
    let members =
        |yaml: &str| document::parse(yaml.as_bytes()).unwrap().as_object().unwrap().clone();
    members(base).into_iter().chain(members(changes)).collect()
}

/// Loads `settings.yaml` with `changes`.
pub fn load(changes: &str) -> Result<Config, Vec<Fault>> {
    provider_config(settings(SETTINGS, changes))
}

fn provider_config(document: Value) -> Result<Config, Vec<Fault>> {
    match config::load(document, &env, TYPES)? {
        Role::Provider(config) => Ok(*config),
        Role::Hold => panic!("the document is the hold filter's"),
    }
}

pub struct World {
    pub host: TestHost,
    pub services: Rc<Services>,
    pub provider: Provider,
}

impl World {
    pub fn new() -> Self {
        Self::with("{}")
    }

    pub fn with(changes: &str) -> Self {
        Self::of(settings(SETTINGS, changes))
    }

    pub fn of(document: Value) -> Self {
        let host = TestHost::new();
        host.properties.borrow_mut().extend([
            ("source.address", "192.0.2.1:50000".to_owned()),
            ("connection.sha256_peer_certificate_digest", "ab".repeat(32)),
        ]);
        let provider = Provider::new(provider_config(document).unwrap(), &host);
        Self { services: Services::on(&host), host, provider }
    }

    /// As when Envoy is given a new configuration: shared data stays, and caches go.
    pub fn reconfigure(&mut self, changes: &str) {
        self.provider = Provider::new(load(changes).unwrap(), &self.host);
    }

    pub fn wait(&self, time: Duration) {
        self.host.advance(time);
    }

    /// The context of `request`, for calling into the provider below its endpoints.
    pub fn cx<'a>(&'a self, request: &'a Request) -> Cx<'a> {
        Cx::new(&self.provider.runtime, &self.host, request)
    }

    /// What Envoy's timer does.
    pub fn maintain(&self) {
        block_on(self.provider.maintain(&self.host));
    }

    pub fn move_to(&self, address: &str) {
        self.host.properties.borrow_mut().insert("source.address", format!("{address}:50000"));
    }

    pub fn client<'a>(&'a self, id: &'a str) -> Client<'a> {
        let listed = self.provider.config().rp(id);
        let has_secret = listed.is_some_and(|rp| matches!(rp.credentials, Credentials::Secrets(_)));
        Client { world: self, id, secret: has_secret.then_some("secret") }
    }

    /// Registers a client that has the usual redirect URI.
    pub fn register(&self, mut metadata: Value) -> Answer {
        metadata["redirect_uris"] = vec![REDIRECT_URI].into();
        Draft::new(self, Method::Post, "/register").body(metadata.to_string()).send().ok()
    }

    /// `path` is under the issuer's.
    pub fn get(&self, path: &str, query: &[(&str, &str)]) -> Draft<'_> {
        Draft::new(self, Method::Get, &with_query(path, query))
    }

    pub fn post(&self, path: &str, form: &[(&str, &str)]) -> Draft<'_> {
        Draft::new(self, Method::Post, path).header("content-type", FORM).body(encode_form(form))
    }

    /// Posts a page's form, with what the user typed or pressed.
    pub fn submit(&self, form: &Form, input: &[(&str, &str)]) -> Draft<'_> {
        let path = form.action.strip_prefix(self.provider.config().site.base_path()).unwrap();
        let hidden = form.hidden.iter().map(|(name, value)| (&**name, &**value));
        self.post(path, &hidden.chain(input.iter().copied()).collect::<Vec<_>>())
    }

    pub fn enter_password(&self, form: &Form, password: &str) -> Draft<'_> {
        self.submit(form, &[("username", "alice"), ("password", password)])
    }

    /// Where the upstream sends the browser that came to it with `state` and `nonce`.
    pub fn return_from_upstream(&self, state: &str, nonce: &str) -> Draft<'_> {
        self.get("/login/partner/callback", &[("state", state), ("code", nonce)])
    }

    pub fn introspect(&self, token: &str) -> Value {
        self.client("api").post("/introspect", &[("token", token)]).send().ok().json()
    }

    pub fn is_active(&self, access_token: &str) -> bool {
        self.introspect(access_token)["active"] == true
    }
}
