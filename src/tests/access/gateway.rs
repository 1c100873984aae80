//! A provider whose pipes a test can speak for, with an upstream that echoes its headers.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;

use serde_json::{Value, json};

use crate::base::crypto::{TimeStep, Totp};
use crate::base::encoding::{from_base64url, to_json};
use crate::base::host::{Host, Reply};
use crate::base::http::Response;
use crate::base::worker::{block_on, poll_once};
use crate::tests::support::{
    Answer, Browser, Draft, MINUTE, PASSWORD, World, keys, settings, visit,
};

pub type Pairs<'p> = &'p [(&'p str, &'p str)];

pub const NAVIGATION: Pairs = &[("sec-fetch-mode", "navigate")];
pub const FACTORS: &str =
    "factors: {pipe_id: factors, encryption_secrets: an encryption secret that is only for tests}";
pub const PARTNER: &str = "{id: partner, type: oidc, issuer: 'https://partner.example', \
    cluster: partner, client_id: us, logout: true}";

#[derive(Default)]
struct Pipes {
    /// By path, in place of the usual ones. `null` is a refusal.
    replies: BTreeMap<String, Value>,
    /// The last input of each.
    inputs: BTreeMap<String, Value>,
}

pub struct Gateway {
    world: World,
    pipes: Rc<RefCell<Pipes>>,
}

impl Deref for Gateway {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

/// `settings.yaml` with `changes`. Applications get the usual redirect URI, and `api` is added.
fn document(changes: &str) -> String {
    let mut document = settings(include_str!("settings.yaml"), changes);
    let rps = document["rps"].as_array_mut().unwrap();
    for rp in rps.iter_mut().filter(|rp| rp["grant_types"].is_null()) {
        let members = rp.as_object_mut().unwrap();
        members.entry("redirect_uri").or_insert("https://app.example/callback".into());
    }
    rps.push(json!({
        "client_id": "api",
        "client_secret": "secret",
        "grant_types": [],
        "allow_introspection": true,
        "allow_user_revocation": true,
    }));
    document.to_string()
}

impl Gateway {
    pub fn new(changes: &str) -> Self {
        let (world, pipes) = (World::with(&document(changes)), Rc::<RefCell<Pipes>>::default());
        for cluster in ["pipes", "partner", "app"] {
            let (services, pipes) = (world.services.clone(), pipes.clone());
            world.host.serve(cluster, move |host, call| {
                let mut pipes = pipes.borrow_mut();
                let form = || form_urlencoded::parse(&call.body).into_owned().collect();
                let input = serde_json::from_slice(&call.body).unwrap_or_else(|_| form());
                pipes.inputs.insert(call.path.clone(), input);
                let reply = pipes.replies.get(&call.path).cloned();
                Ok(match reply.or_else(|| services.answer(host, call)) {
                    Some(Value::Null) | None => Reply::new(403, r#"{"message": "no"}"#),
                    Some(body) => Reply::new(200, to_json(&body)),
                })
            });
        }
        Self { world, pipes }
    }

    pub fn change(&mut self, changes: &str) {
        self.world.reconfigure(&document(changes));
    }

    pub fn reply(&self, path: &str, reply: Value) {
        self.pipes.borrow_mut().replies.insert(path.to_owned(), reply);
    }

    pub fn reply_as_usual(&self, path: &str) {
        self.pipes.borrow_mut().replies.remove(path);
    }

    pub fn input(&self, path: &str) -> Value {
        self.pipes.borrow().inputs.get(path).cloned().unwrap_or_default()
    }

    pub fn events(&self, name: &str) -> Vec<Value> {
        let log = self.host.log.borrow();
        let all = log.iter().filter_map(|line| line.strip_prefix("audit "));
        let all = all.map(|json| serde_json::from_str::<Value>(json).unwrap());
        all.filter(|event| event["event"] == name).collect()
    }

    /// Sends `request`, and runs `action` while that waits for the reply of its first call to `path`.
    pub fn during(&self, request: &Draft, path: &str, action: impl FnOnce()) -> Answer {
        let (mut task, before) = (request.start(), self.host.calls_to(path));
        while self.host.calls_to(path) == before {
            assert!(poll_once(task.as_mut()).is_none(), "{path} was not called");
        }
        action();
        block_on(task)
    }

    /// A request for a guarded host, such as `GET app.example.com/`. One that goes upstream gets 200,
    /// with the headers that arrive there.
    pub fn ask(&self, browser: &Browser, line: &str, headers: Pairs) -> Answer {
        let ((method, url), (_, cookies)) =
            (line.split_once(' ').unwrap(), browser.cookie_header());
        let headers = [headers, &[("cookie", &cookies)]].concat();
        let visit = visit(method, url.trim_start_matches("https://"), &headers);
        let answer = Answer(match block_on(self.provider.judge(&self.host, &visit)).outcome {
            Err(response) => response,
            Ok(admission) => {
                let is_kept = |name: &str| admission.removed().iter().all(|own| own != name);
                let kept =
                    headers.iter().filter(|(name, value)| is_kept(name) && !value.is_empty());
                let set = admission.set().iter();
                let set = set.map(|(name, value)| (&**name, str::from_utf8(value).unwrap()));
                Response::json(200, &kept.copied().chain(set).collect::<Value>())
            }
        });
        browser.receive(&answer);
        answer
    }

    /// One navigation, to the provider or to a guarded host.
    pub fn open(&self, browser: &Browser, url: &str) -> Answer {
        match url.strip_prefix(self.provider.config().site.issuer()) {
            Some(target) => self.get(target, &[]).via(browser).send(),
            None => self.ask(browser, &format!("GET {url}"), NAVIGATION),
        }
    }

    /// Follows redirects within the gateway, and gives the password of `user` where that is asked for.
    pub fn follow_as(&self, user: &str, browser: &Browser, mut answer: Answer) -> Answer {
        for _ in 0..12 {
            let is_ours = |url: &&str| url.split('/').nth(2).unwrap().contains(".example.com");
            answer = match answer.0.location().filter(is_ours) {
                Some(url) => self.open(browser, url),
                None if answer.asks_for_password() => {
                    let input = [("username", user), ("password", PASSWORD)];
                    self.submit(&answer.form(), &input).via(browser).send()
                }
                None => return answer,
            };
        }
        panic!("the browser is sent round in a circle");
    }

    /// Opens `url` as Alice.
    pub fn enter(&self, browser: &Browser, url: &str) -> Answer {
        self.follow_as("alice", browser, self.open(browser, url))
    }

    /// Where an authorization of `client` leads `user`, with no more than their password.
    pub fn arrive(&self, user: &str, client: &str, browser: &Browser, changes: Pairs) -> Answer {
        self.follow_as(user, browser, self.client(client).authorize(changes).via(browser).send())
    }

    /// Alice's tokens.
    pub fn tokens(&self, client: &str, browser: &Browser, changes: Pairs) -> Answer {
        let client = self.client(client);
        client.redeem(&client.code(browser, changes)).send().ok()
    }

    /// Answers a page, with what the user typed or pressed.
    pub fn press(&self, browser: &Browser, page: &Answer, input: Pairs) -> Answer {
        self.submit(&page.form(), input).via(browser).send()
    }

    /// A JWT of the upstream provider about Carol. A `null` among `changes` leaves a claim out.
    pub fn partners_jwt(&self, header: Value, changes: Value) -> String {
        let now = self.host.now().secs();
        let mut claims = json!({
            "iss": "https://partner.example",
            "aud": self.provider.config().site.issuer(),
            "sub": "carol",
            "iat": now,
            "exp": now + 300,
        });
        let members = claims.as_object_mut().unwrap();
        members.extend(changes.as_object().unwrap().clone());
        members.retain(|_, value| !value.is_null());
        keys::jwt(keys::ED25519, header, &claims)
    }

    /// Comes back from the upstream provider, to which `away` has sent the browser.
    pub fn come_back(&self, browser: &Browser, away: &Answer, mut claims: Value) -> Answer {
        (claims["aud"], claims["nonce"]) = ("us".into(), away.get("nonce").into());
        self.reply("/token", json!({"id_token": self.partners_jwt(json!({}), claims)}));
        self.return_from_upstream(&away.get("state"), "code").via(browser).send()
    }

    pub fn code_of(&self, app: Totp) -> String {
        app.code(TimeStep::at(self.host.now())).unwrap()
    }

    /// Has Alice enrol an app at `wiki`, and gives it with her recovery codes. A minute passes.
    pub fn enrol(&self, browser: &Browser) -> (Totp, Vec<String>) {
        let offer = self.arrive("alice", "wiki", browser, &[("acr_values", "mfa")]);
        let shown =
            self.press(browser, &offer, &[("code", &self.code_of(offer.offered_app()))]).ok();
        self.wait(MINUTE);
        (offer.offered_app(), shown.recovery_codes())
    }

    /// From now on Envoy verifies this value of a client certificate's `field`, or none if it is empty.
    pub fn verify(&self, field: &'static str, value: &str) {
        let mut properties = self.host.properties.borrow_mut();
        properties.insert(field, value.to_owned());
        properties.retain(|_, value| !value.is_empty());
    }

    /// Envoy restarts with these settings, and so with an empty store.
    pub fn restart(&mut self, changes: &str) {
        self.host.lose_shared_data();
        self.change(changes);
    }
}

pub fn claims_of(jwt: &str) -> Value {
    serde_json::from_slice(&from_base64url(jwt.split('.').nth(1).unwrap()).unwrap()).unwrap()
}
