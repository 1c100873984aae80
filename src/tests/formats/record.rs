//! Makes a sample of every format by using the provider, with every optional field filled in.

use serde_json::json;

use super::{Backend, Snapshot};
use crate::base::encoding::base64url;
use crate::base::host::Host;
use crate::base::http::{Params, Request};
use crate::base::worker::{block_on, poll_once};
use crate::config::GrantType;
use crate::oauth::grants;
use crate::oauth::tokens::RefreshToken;
use crate::runtime::store::{Expect, Write};
use crate::tests::etcd::Prefix;
use crate::tests::support::{Answer, Browser, MINUTE, PASSWORD, SETTINGS, World, keys, settings};

/// Where the wrong guesses come from.
pub const GUESSERS_ADDRESS: &str = "198.51.100.1";

pub fn config() -> String {
    let limits = "{user: {attempts: 2}, address: {attempts: 2}, user_code: {attempts: 1}}";
    // One more authenticator and application, so that a session can have two users.
    let badge = "{id: badge, type: envoy, subject: connection.subject_peer_certificate, \
                 acr: badge, app_tag: doors}";
    let door = "{client_id: door, redirect_uri: 'https://app.example/callback', \
                app_tag: [staff, doors]}";
    let settings = SETTINGS.replace("\nrps:\n", &format!("\n  - {badge}\nrps:\n  - {door}\n"));
    let settings = settings.replace("    client_id: us\n", "    client_id: us\n    logout: true\n");
    let broker = "{client_id: broker, client_secret: secret, accepted_issuers: partner, \
                  grant_types: ['urn:ietf:params:oauth:grant-type:jwt-bearer', \
                  'urn:ietf:params:oauth:grant-type:token-exchange'], resources: 'https://api.example', \
                  token_exchange: {from_audiences: 'https://api.example'}}";
    let issuers =
        "trusted_issuers: [{id: partner, issuer: 'https://partner.example', cluster: partner}]";
    let settings = format!("{settings}  - {broker}\n{issuers}\nttl: {{session_idle: 2h}}\n");
    let settings = settings
        .replace("\npipes:\n", "\npipes:\n  factors: {cluster: pipes, path: /factors}\n")
        .replace("\nrps:\n", "\n  - {id: passkey, type: passkey, app_tag: staff}\nrps:\n");
    let settings = settings
        + "factors: {pipe_id: factors, encryption_secrets: an encryption secret that is only for tests}\n";
    let guard = "{hosts: wiki.test, client_id: wiki, headers: {x-user: '${claims.sub}'}, \
                 rules: [{path: /admin, require_mfa: true}]}";
    let guards = format!(
        "{guard}, {{hosts: 'door.test:8443', client_id: door}}, \
         {{hosts: api.test, resource: 'https://id.example.com/oidc'}}"
    );
    let registration = "{dynamic: true, metadata_hosts: {app.example: app}, \
                        defaults: {app_tag: staff, resources: 'https://api.example', \
                        refresh_token_resolve_pipe_id: migrated, refresh_token_revoke_pipe_id: revoke}}";
    let settings =
        settings.replace("\npipes:\n", MORE_PIPES).replace("\nrps:\n", CLIENTS_OF_THOSE_PIPES);
    format!("{settings}throttle: {limits}\nguards: [{guards}]\nregistration: {registration}\n")
}

const MORE_PIPES: &str = "
pipes:
  tenants: {cluster: pipes, path: /tenants}
  machines: {cluster: pipes, path: /machines}
  migrated: {cluster: pipes, path: /migrated}
";

const CLIENTS_OF_THOSE_PIPES: &str = "
rps:
  - client_id: tenanted
    client_secret: secret
    redirect_uri: https://app.example/callback
    app_tag: staff
    authorization: {pipe_id: tenants}
    authorize_on_refresh: true
  - client_id: stand-in
    client_secret: secret
    grant_types: client_credentials
    client_credentials_pipe_id: machines
    access_token_claims: {sub: '${item.alias}'}
  - client_id: jwt-stand-in
    client_secret: secret
    grant_types: client_credentials
    client_credentials_pipe_id: machines
    access_token_claims: {sub: '${item.alias}'}
    use_jwt_access_tokens: true
    resources: https://id.example.com/oidc
";

pub fn snapshot(backend: Backend) -> Snapshot {
    let prefix = Prefix::new();
    let world = &match backend {
        Backend::Embedded => World::of(settings(&config(), "{}")),
        Backend::Etcd => prefix.world(&config()),
    };
    let (mut snapshot, alice) = (Snapshot::default(), Browser::default());
    snapshot.user_grants(world, &alice);
    snapshot.kept_grants(world, &alice);
    snapshot.machine_tokens(world);
    snapshot.devices(world, &alice);
    snapshot.sign_ins(world);
    snapshot.logouts(world, &alice);
    snapshot.two_users(world);
    snapshot.guards(world);
    snapshot.registered_clients(world);
    snapshot.delegation(world);
    snapshot.cut_offs(world);
    snapshot.upstream_logout(world);
    snapshot.second_factors(world);
    snapshot.passed_step(world);
    snapshot.old_sign_in(world);
    snapshot.wrong_codes(world);
    snapshot.lasting_cut_offs(world);
    snapshot.tokens_that_a_cut_off_must_find(world);
    snapshot.guard_logout(world);
    snapshot.verified_at_guard(world);
    snapshot.token_for_the_issuer(world);
    snapshot.upstream_round_trips(world);
    snapshot.guesses(world);
    snapshot.browser("alice", alice);

    let store = match backend {
        Backend::Embedded => world.host.shared_data(),
        Backend::Etcd => prefix.pairs().into_iter().map(|pair| (pair.key, pair.value)).collect(),
    };
    Snapshot {
        now: world.host.now(),
        store: store.into_iter().map(|(key, value)| (key, base64url(value))).collect(),
        kept: world.services.kept.take(),
        factors: world.services.factors.take(),
        ..snapshot
    }
}

impl Snapshot {
    fn user_grants(&mut self, world: &World, alice: &Browser) {
        let (wiki, spa) = (world.client("wiki"), world.client("spa"));
        let jkt = keys::key(keys::ED25519).public.thumbprint();
        let asked = [("resource", "https://api.example"), ("ui_locales", "sv"), ("nonce", "once")];
        let used_code = self.text("used_code", wiki.code(alice, &asked));
        self.text("code", wiki.code(alice, &[&asked[..], &[("dpop_jkt", &jkt)]].concat()));

        let first = wiki.redeem(&used_code).send();
        let replaced = self.text("replaced_refresh_token", first.get("refresh_token"));
        let second = wiki.refresh(&replaced).send();
        wiki.revoke(&self.text("revoked_access_token", first.get("access_token"))).send().ok();
        self.active(world, "access_token", second.get("access_token"));
        self.text("refresh_token", second.get("refresh_token"));
        let id_token = self.text("id_token", second.get("id_token"));
        self.text(
            "request_uri",
            wiki.push(&[("id_token_hint", &id_token)]).send().get("request_uri"),
        );

        self.text("public_request_uri", spa.push(&[]).send().get("request_uri"));
        let proof = self.text("used_proof", spa.proof());
        let bound = spa.redeem(&spa.code(alice, &[])).header("dpop", &proof).send();
        self.active(world, "jwt_access_token", bound.get("access_token"));
        self.text("bound_refresh_token", bound.get("refresh_token"));

        let tenanted = world.client("tenanted");
        let tokens = tenanted.redeem(&tenanted.code(alice, &[("tenant", "acme")])).send();
        self.text("tenants_refresh_token", tokens.get("refresh_token"));
    }

    fn kept_grants(&mut self, world: &World, alice: &Browser) {
        let vault = world.client("vault");
        let tokens = vault.refresh(&vault.sign_in(alice).get("refresh_token")).send();
        self.text("kept_refresh_token", tokens.get("refresh_token"));
        self.active(world, "kept_access_token", tokens.get("access_token"));

        // The pipe still has the first token of this grant, so only the store's mark stops it.
        let first = self.text("revoked_kept_token", vault.sign_in(alice).get("refresh_token"));
        vault.revoke(&vault.refresh(&first).send().get("refresh_token")).send().ok();

        // With no record left, the lack of a secret shows only once the pipe has answered.
        let offline =
            vault.redeem(&vault.code(alice, &[("scope", "openid offline_access")])).send();
        let token = self.text("succeeded_kept_token", offline.get("refresh_token"));
        let key =
            grants::key(RefreshToken::open(&world.cx(&Request::default()), &token).unwrap().grant);
        let version =
            block_on(world.provider.runtime.store.get(&world.host, &key)).unwrap().unwrap().version;
        block_on(world.provider.runtime.store.write(
            &world.host,
            &key,
            Expect::Version(version),
            Write::Delete,
        ))
        .unwrap();
        let form =
            [("grant_type", "refresh_token"), ("client_id", "vault"), ("refresh_token", &token)];
        assert_eq!(world.post("/token", &form).send().outcome(), "invalid_client");
        // This pipe would take the replaced token again, unlike most.
        world.services.kept.borrow_mut().remove(&token);
    }

    fn two_users(&mut self, world: &World) {
        let (door, browser) = (world.client("door"), Browser::default());
        let certificate = "connection.subject_peer_certificate";
        world.host.properties.borrow_mut().insert(certificate, "CN=17".to_owned());
        door.sign_in(&browser);
        let tokens = door.redeem(&door.code(&browser, &[("acr_values", "basic")])).send();
        world.host.properties.borrow_mut().remove(certificate);
        self.text("second_users_id_token", tokens.get("id_token"));
        self.active(world, "second_users_access_token", tokens.get("access_token"));
        let hint =
            [("id_token_hint", &*tokens.get("id_token")), ("post_logout_redirect_uri", "a:b")];
        self.form("hinted_logout", &world.get("/logout", &hint).via(&browser).send());
        self.browser("two_users", browser);
    }

    fn guards(&mut self, world: &World) {
        let inside = Browser::default();
        world.client("spa").sign_in(&inside);
        let returning = inside.clone();
        world.sent_on(&inside, &world.guard_callback(&inside, "wiki.test/"));
        self.browser("inside_guard", inside);
        let callback = world.guard_callback(&returning, "wiki.test/page?kept");
        let query = Params::parse(callback.split_once('?').unwrap().1.as_bytes()).unwrap();
        self.text("guard_state", query.get("state").unwrap().to_owned());
        self.text("guard_callback", callback);
        self.browser("returning_to_guard", returning);
    }

    fn registered_clients(&mut self, world: &World) {
        let by_secret = world.register(json!({"client_name": "Agent"}));
        let id = self.text("dynamic_client_id", by_secret.get("client_id"));
        let secret = self.text("dynamic_client_secret", by_secret.get("client_secret"));
        let by_key = json!({"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": "https://app.example/keys", "require_pushed_authorization_requests": true});
        self.text("dynamic_client_with_keys", world.register(by_key).get("client_id"));

        let (agent, browser) = (world.client(&id).with_secret(&secret), Browser::default());
        let tokens = agent.sign_in(&browser);
        self.active(world, "dynamic_access_token", tokens.get("access_token"));
        self.text("dynamic_refresh_token", tokens.get("refresh_token"));
        self.text("dynamic_request_uri", agent.push(&[]).send().get("request_uri"));
        self.form("consent", &agent.authorize(&[("scope", "openid email")]).via(&browser).send());
        self.browser("consenting", browser);
    }

    fn delegation(&mut self, world: &World) {
        let (broker, now) = (world.client("broker"), world.host.now().secs());
        let claims = json!({"iss": "https://partner.example", "sub": "carol", "aud": world.provider.config().site.issuer(), "iat": now, "exp": now + 300});
        let assertion = keys::jwt(keys::ED25519, json!({}), &claims);
        let mut token = broker
            .grant(GrantType::JwtBearer, &[("assertion", &assertion)])
            .send()
            .get("access_token");
        for name in ["asserted_token", "exchanged_token"] {
            self.active(world, name, token.clone());
            let form = [
                ("subject_token", &*token),
                ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
            ];
            token = broker.grant(GrantType::TokenExchange, &form).send().get("access_token");
        }
        self.active(world, "twice_exchanged_token", token);
    }

    fn cut_offs(&mut self, world: &World) {
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        let sign_in = || {
            let form =
                wiki.authorize(&[("scope", "openid offline_access")]).via(&browser).send().form();
            let input = [("username", "leaver"), ("password", PASSWORD)];
            wiki.redeem(&world.submit(&form, &input).via(&browser).send().get("code")).send()
        };
        self.text("cut_off_refresh_token", sign_in().get("refresh_token"));
        world.client("api").post("/revoke_user", &[("subject", "leaver")]).send().ok();
        self.text("returners_refresh_token", sign_in().get("refresh_token"));
        // Long enough for a use to be noted.
        world.host.clock.update(|now| now + MINUTE);
        assert!(wiki.knows(&browser));
        world.host.clock.update(|now| now.minus(MINUTE));
        self.browser("returner", browser);
    }

    fn upstream_logout(&mut self, world: &World) {
        let (portal, browser) = (world.client("portal"), Browser::default());
        let away = portal.authorize(&[]).via(&browser).send();
        let code = world
            .return_from_upstream(&away.get("state"), &away.get("nonce"))
            .via(&browser)
            .send()
            .get("code");
        let hint = portal.redeem(&code).send().get("id_token");
        let request =
            [("id_token_hint", &*hint), ("post_logout_redirect_uri", "https://app.example/bye")];
        self.text(
            "upstream_logout_state",
            world.get("/logout", &request).via(&browser).send().get("state"),
        );
    }

    fn machine_tokens(&mut self, world: &World) {
        let (job, mesh) = (world.client("job"), world.client("mesh"));
        let request = job.machine_token(&[("resource", "https://api.example")]);
        job.revoke(&self.text("revoked_machine_token", request.send().get("access_token")))
            .send()
            .ok();
        let by_proof = request.header("dpop", &job.proof()).send();
        self.active(world, "machine_token", by_proof.get("access_token"));
        let by_key = mesh.machine_token_by(&self.text("used_assertion", mesh.assertion())).send();
        self.active(world, "certificate_bound_token", by_key.get("access_token"));
    }

    fn devices(&mut self, world: &World, alice: &Browser) {
        let tv = world.client("tv");
        for decision in ["approve", "deny", "wait"] {
            let device = tv.start_device();
            tv.poll(&self.text(&format!("device_code_{decision}"), device.get("device_code")))
                .send();
            let user_code = device.get("user_code");
            let page = world.get("/device", &[("user_code", &user_code)]).via(alice).send();
            if decision == "wait" {
                self.text("user_code", user_code);
                self.form("device_confirmation", &page);
            } else {
                world.submit(&page.form(), &[(decision, "1")]).via(alice).send().ok();
            }
        }
        self.form("device_entry", &world.get("/device", &[]).via(alice).send());
    }

    fn sign_ins(&mut self, world: &World) {
        let (wiki, portal) = (world.client("wiki"), world.client("portal"));
        let browser = Browser::default();
        self.form("sign_in", &wiki.authorize(&[("state", "kept")]).via(&browser).send());
        let uri = self.text("opened_request_uri", wiki.push(&[]).send().get("request_uri"));
        self.form("pushed_sign_in", &wiki.authorize(&[("request_uri", &uri)]).via(&browser).send());
        let (uri, clicking) = (wiki.push(&[]).send().get("request_uri"), Browser::default());
        let page = wiki.authorize(&[("request_uri", &uri)]).via(&clicking).send();
        self.form("clicked_sign_in", &page);
        let input = [("username", "clicker"), ("password", PASSWORD)];
        world.submit(&page.form(), &input).via(&clicking).send().ok();
        self.text("used_request_uri", uri);
        self.browser("clicking", clicking);
        for name in ["upstream", "used_upstream"] {
            let redirect = portal.authorize(&[("state", "kept")]).via(&browser).send();
            let [state, nonce] = ["state", "nonce"].map(|parameter| {
                self.text(&format!("{name}_{parameter}"), redirect.get(parameter))
            });
            if name == "used_upstream" {
                world.return_from_upstream(&state, &nonce).via(&browser.clone()).send().ok();
            }
        }
        self.browser("signing_in", browser);
    }

    fn logouts(&mut self, world: &World, alice: &Browser) {
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        let tokens = wiki.sign_in(&browser);
        wiki.log_out(&tokens.get("id_token")).via(&browser).send().ok();
        self.text("logged_out_refresh_token", tokens.get("refresh_token"));
        let request = [
            ("client_id", "wiki"),
            ("post_logout_redirect_uri", "https://app.example/bye"),
            ("state", "kept"),
            ("ui_locales", "sv"),
        ];
        self.form("logout", &world.get("/logout", &request).via(alice).send());
    }

    fn guesses(&mut self, world: &World) {
        let (wiki, known, stranger) =
            (world.client("wiki"), Browser::default(), Browser::default());
        let attempt = |browser: &Browser, username: &str, password: &str| {
            let form = wiki.authorize(&[("prompt", "login")]).via(browser).send().form();
            let input = [("username", username), ("password", password)];
            world.submit(&form, &input).via(browser).send()
        };
        // Not Alice, whose other browser would share the count.
        let owner = self.text("guessing_user", "bob".to_owned());
        attempt(&known, &owner, PASSWORD).ok();
        world.move_to(GUESSERS_ADDRESS);
        world.get("/device", &[("user_code", "wrong")]).send();
        for guess in ["one", "two"] {
            attempt(&known, &owner, guess);
            attempt(&stranger, "alice", guess);
        }
        self.browser("guessing", known);

        // Dropped while the pipe checks it, so that the guess is stored as being checked.
        world.move_to("198.51.100.2");
        let form = wiki.authorize(&[]).via(&stranger).send().form();
        let guess =
            world.submit(&form, &[("username", "dodo"), ("password", PASSWORD)]).via(&stranger);
        let (mut task, checked) = (guess.start(), world.host.calls_to("/passwords"));
        while world.host.calls_to("/passwords") == checked {
            assert!(poll_once(task.as_mut()).is_none());
        }
    }

    pub(super) fn text(&mut self, name: &str, text: String) -> String {
        self.texts.insert(name.to_owned(), text.clone());
        text
    }

    pub(super) fn active(&mut self, world: &World, name: &str, token: String) {
        let claims = world.introspect(&self.text(name, token));
        assert_eq!(claims["active"], true);
        self.introspected.insert(name.to_owned(), claims);
    }

    pub(super) fn form(&mut self, name: &str, page: &Answer) {
        self.forms.insert(name.to_owned(), page.form());
    }

    pub(super) fn browser(&mut self, name: &str, browser: Browser) {
        self.browsers.insert(name.to_owned(), browser);
    }
}
