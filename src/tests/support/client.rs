//! An application of `settings.yaml`, and the requests that it makes.

use serde_json::json;

use super::{Answer, Browser, Draft, PASSWORD, World, keys};
use crate::base::host::Host;
use crate::base::id::Id;
use crate::config::GrantType;
use crate::oauth::grants::CodeChallenge;

/// RFC 7636's.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const REDIRECT_URI: &str = "https://app.example/callback";

type Pairs<'p> = &'p [(&'p str, &'p str)];

#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub world: &'a World,
    pub id: &'a str,
    pub secret: Option<&'a str>,
}

impl<'a> Client<'a> {
    pub fn with_secret(self, secret: &'a str) -> Self {
        Self { secret: Some(secret), ..self }
    }

    /// Posts `form` with this client's name, and its secret if it has one.
    pub fn post(self, path: &str, form: Pairs) -> Draft<'a> {
        let mut form = [form, &[("client_id", self.id)]].concat();
        form.extend(self.secret.map(|secret| ("client_secret", secret)));
        self.world.post(path, &form)
    }

    /// An authorization request, with `changes` to the usual parameters.
    pub fn authorize(self, changes: Pairs) -> Draft<'a> {
        let changes = [changes, &[("client_id", self.id)]].concat();
        with_request(&changes, |params| self.world.get("/authorize", params))
    }

    pub fn push(self, changes: Pairs) -> Draft<'a> {
        with_request(changes, |params| self.post("/par", params))
    }

    /// Authorizes, with Alice's password and her consent if those are asked for.
    pub fn code(self, browser: &Browser, changes: Pairs) -> String {
        let mut answer = self.authorize(changes).via(browser).send();
        if answer.asks_for_password() {
            answer = self.world.enter_password(&answer.form(), PASSWORD).via(browser).send();
        }
        if answer.body().contains("name=\"decision\"") {
            answer =
                self.world.submit(&answer.form(), &[("decision", "allow")]).via(browser).send();
        }
        answer.get("code")
    }

    pub fn sign_in(self, browser: &Browser) -> Answer {
        self.redeem(&self.code(browser, &[])).send().ok()
    }

    /// Whether `browser` would get a code with no page.
    pub fn knows(self, browser: &Browser) -> bool {
        let answer = self.authorize(&[("prompt", "none")]).via(browser).send();
        answer.outcome() != "login_required" && answer.ok().find("code").is_some()
    }

    pub fn redeem(self, code: &str) -> Draft<'a> {
        let form = [("code", code), ("code_verifier", VERIFIER), ("redirect_uri", REDIRECT_URI)];
        self.grant(GrantType::AuthorizationCode, &form)
    }

    pub fn refresh(self, token: &str) -> Draft<'a> {
        self.grant(GrantType::RefreshToken, &[("refresh_token", token)])
    }

    pub fn machine_token(self, form: Pairs) -> Draft<'a> {
        self.grant(GrantType::ClientCredentials, form)
    }

    pub fn machine_token_by(self, assertion: &str) -> Draft<'a> {
        let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
        self.machine_token(&[("client_assertion_type", kind), ("client_assertion", assertion)])
    }

    pub fn start_device(self) -> Answer {
        self.post("/device_authorization", &[("scope", "openid")]).send().ok()
    }

    pub fn poll(self, device_code: &str) -> Draft<'a> {
        self.grant(GrantType::DeviceCode, &[("device_code", device_code)])
    }

    pub fn revoke(self, token: &str) -> Draft<'a> {
        self.post("/revoke", &[("token", token)])
    }

    pub fn log_out(self, id_token: &str) -> Draft<'a> {
        self.world.get("/logout", &[("id_token_hint", id_token)])
    }

    /// A new one, good for a minute.
    pub fn assertion(self) -> String {
        let World { host, provider, services } = self.world;
        let claims = json!({
            "iss": self.id,
            "sub": self.id,
            "aud": provider.config().site.issuer(),
            "exp": host.now().secs() + 60,
            "jti": Id::random(host).unwrap(),
        });
        keys::jwt(services.key.get(), json!({}), &claims)
    }

    /// A new DPoP proof for the token endpoint.
    pub fn proof(self) -> String {
        let World { host, provider, .. } = self.world;
        keys::dpop_proof(&json!({
            "htm": "POST",
            "htu": format!("{}/token", provider.config().site.issuer()),
            "iat": host.now().secs(),
            "jti": Id::random(host).unwrap(),
        }))
    }

    pub fn grant(self, grant: GrantType, form: Pairs) -> Draft<'a> {
        self.post("/token", &[form, &[("grant_type", grant.name())]].concat())
    }
}

fn with_request<T>(changes: Pairs, send: impl FnOnce(Pairs) -> T) -> T {
    let challenge = CodeChallenge::of(VERIFIER);
    let mut params = vec![
        ("response_type", "code"),
        ("redirect_uri", REDIRECT_URI),
        ("scope", "openid profile"),
        ("code_challenge", challenge.as_str()),
        ("code_challenge_method", "S256"),
    ];
    params.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
    send(&[&params, changes].concat())
}
