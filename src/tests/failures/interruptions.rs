//! Stopping after any step is safe: each request meets each [`Mishap`] at each of its calls.

use std::cell::Cell;

use serde_json::json;

use crate::base::host::Host;
use crate::config::GrantType;
use crate::tests::etcd;
use crate::tests::support::{
    Answer, Browser, Draft, MINUTE, Mishap, PASSWORD, SETTINGS, World, keys,
};

struct Trial<'a> {
    world: &'a World,
    mishap: Mishap,
    calls: usize,
    /// `false` once the request has fewer calls than that.
    struck: Cell<bool>,
}

impl Trial<'_> {
    /// Gives the answer, unless the request was cut short. Then all is well again.
    fn send(&self, request: &Draft) -> Option<Answer> {
        let answer = request.send_despite(self.calls, self.mishap);
        self.struck.set(!self.world.host.is_mishap_ahead());
        self.world.host.recover();
        answer.filter(|answer| answer.outcome() != "temporarily_unavailable")
    }

    /// As a client does: once more, if there was no answer or a 503.
    fn send_and_retry(&self, request: &Draft) -> Answer {
        self.send(request).unwrap_or_else(|| request.send())
    }

    /// Whether a write may have gone through without anyone hearing of it.
    fn may_hide_a_write(&self) -> bool {
        matches!(self.mishap, Mishap::HangUp | Mishap::Crash)
    }
}

fn at_every_call(scenario: impl Fn(&World, &Trial)) {
    at_every_call_with(SETTINGS, scenario);
}

fn at_every_call_with(settings: &str, scenario: impl Fn(&World, &Trial)) {
    for mishap in [Mishap::HangUp, Mishap::LostReply, Mishap::Outage, Mishap::Crash] {
        for calls in 0.. {
            println!("{mishap:?} after {calls} calls");
            let world = &etcd::Prefix::new().world(settings);
            let trial = Trial { world, mishap, calls, struck: Cell::new(false) };
            scenario(world, &trial);
            if !trial.struck.get() {
                assert_ne!(calls, 0, "the request made no call");
                break;
            }
        }
    }
}

#[test]
fn a_sign_in_can_always_be_tried_again() {
    at_every_call(|world, trial| {
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        let form = wiki.authorize(&[]).via(&browser).send().form();
        let answer = trial.send_and_retry(&world.enter_password(&form, PASSWORD).via(&browser));
        wiki.redeem(&answer.get("code")).send().ok();
    });
}

#[test]
fn nobody_learns_that_a_password_was_wrong_without_paying_for_it() {
    at_every_call(|world, trial| {
        let browser = Browser::default();
        let form = world.client("wiki").authorize(&[]).via(&browser).send().form();
        let guess = |password| world.enter_password(&form, password).via(&browser);
        if let Some(answer) = trial.send(&guess("first")) {
            assert_eq!(answer.outcome(), "access_denied");
            assert_eq!((0..10).filter(|_| guess("next").send().status() == 200).count(), 9);
        }
    });
}

#[test]
fn a_code_is_used_up_by_the_last_write_alone() {
    for id in ["wiki", "vault"] {
        let calls_in_all = {
            let world = etcd::world();
            let code = world.client(id).code(&Browser::default(), &[]);
            world.host.calls.take();
            world.client(id).redeem(&code).send().ok();
            world.host.calls.take().len()
        };
        at_every_call(|world, trial| {
            let client = world.client(id);
            let redemption = client.redeem(&client.code(&Browser::default(), &[]));
            let first = trial.send(&redemption);
            let tokens = first.unwrap_or_else(|| redemption.send());
            if trial.may_hide_a_write() && trial.calls + 1 == calls_in_all {
                // The lost tokens are revoked, and the pipe is told.
                assert_eq!(tokens.outcome(), "invalid_grant");
                assert!(world.services.kept.borrow().is_empty());
            } else {
                client.refresh(&tokens.get("refresh_token")).send().ok();
                assert_eq!(redemption.send().outcome(), "invalid_grant");
            }
        });
    }
}

#[test]
fn an_assertion_is_used_up_by_the_last_write_alone() {
    let settings = format!(
        "{SETTINGS}  - {{client_id: broker, client_secret: secret, accepted_issuers: partner}}
trusted_issuers: [{{id: partner, issuer: 'https://partner.example', cluster: partner}}]"
    );
    fn request(world: &World) -> Draft<'_> {
        let (aud, exp) = (world.provider.config().site.issuer(), world.host.now().secs() + 300);
        let claims = json!({"iss": "https://partner.example", "sub": "carol", "aud": aud, "exp": exp, "jti": "1"});
        let jwt = keys::jwt(keys::ED25519, json!({}), &claims);
        world.client("broker").grant(GrantType::JwtBearer, &[("assertion", &jwt)])
    }
    let calls_in_all = {
        let world = etcd::Prefix::new().world(&settings);
        request(&world).send().ok();
        world.host.calls.take().len()
    };
    at_every_call_with(&settings, |world, trial| {
        let request = request(world);
        let answer = trial.send(&request).unwrap_or_else(|| {
            // A fetch of keys that has failed is not tried again at once.
            world.wait(MINUTE);
            request.send()
        });
        assert!(answer.is_ok() || trial.may_hide_a_write() && trial.calls + 1 == calls_in_all);
        assert_eq!(request.send().outcome(), "invalid_grant");
    });
}

#[test]
fn a_refresh_can_always_be_tried_again_and_its_token_outlives_the_grace() {
    for id in ["wiki", "vault"] {
        at_every_call(|world, trial| {
            let client = world.client(id);
            let token = client.sign_in(&Browser::default()).get("refresh_token");
            let tokens = trial.send_and_retry(&client.refresh(&token));
            world.wait(MINUTE);
            assert!(world.is_active(&tokens.get("access_token")));
            client.refresh(&tokens.get("refresh_token")).send().ok();
        });
    }
}

#[test]
fn a_reuse_is_refused_only_once_the_grant_is_revoked() {
    at_every_call(|world, trial| {
        let wiki = world.client("wiki");
        let reuse = wiki.refresh(&wiki.sign_in(&Browser::default()).get("refresh_token"));
        let access_token = reuse.send().get("access_token");
        world.wait(MINUTE);
        assert_eq!(trial.send_and_retry(&reuse).outcome(), "invalid_grant");
        assert!(!world.is_active(&access_token));
    });
}

#[test]
fn a_revocation_that_is_confirmed_has_happened() {
    for (id, kind) in
        [("wiki", "access_token"), ("wiki", "refresh_token"), ("vault", "refresh_token")]
    {
        at_every_call(|world, trial| {
            let client = world.client(id);
            let tokens = client.sign_in(&Browser::default());
            trial.send_and_retry(&client.revoke(&tokens.get(kind))).ok();
            assert!(!world.is_active(&tokens.get("access_token")));
            assert!(world.services.kept.borrow().is_empty());
        });
    }
}

#[test]
fn a_logout_that_is_confirmed_has_happened() {
    at_every_call(|world, trial| {
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        let tokens = wiki.sign_in(&browser);
        let copy = browser.clone();
        trial.send_and_retry(&wiki.log_out(&tokens.get("id_token")).via(&browser)).ok();
        assert!(!wiki.knows(&copy) && !world.is_active(&tokens.get("access_token")));
        let told = world.host.calls_to("/backchannel");
        assert!(told == 1 || (told == 0 && trial.may_hide_a_write()));
    });
}

#[test]
fn a_device_gets_tokens_once_if_its_user_approves_until_told_so() {
    at_every_call(|world, trial| {
        let (tv, browser) = (world.client("tv"), Browser::default());
        world.client("spa").code(&browser, &[]);
        let device = tv.start_device();
        let page =
            world.get("/device", &[("user_code", &device.get("user_code"))]).via(&browser).send();
        trial.send_and_retry(&world.submit(&page.form(), &[("approve", "1")]).via(&browser));
        let poll = tv.poll(&device.get("device_code"));
        assert_eq!([poll.send().outcome(), poll.send().outcome()], ["ok", "invalid_grant"]);
    });
}

#[test]
fn the_first_machine_token_of_a_store_is_valid() {
    at_every_call(|world, trial| {
        let tokens = trial.send_and_retry(&world.client("job").machine_token(&[]));
        assert!(world.is_active(&tokens.get("access_token")));
    });
}

#[test]
fn an_outage_makes_no_token_active_and_none_inactive() {
    for is_revoked in [false, true] {
        at_every_call(|world, trial| {
            let job = world.client("job");
            let token = job.machine_token(&[]).send().get("access_token");
            if is_revoked {
                job.revoke(&token).send().ok();
            }
            let answer = trial.send_and_retry(&job.post("/introspect", &[("token", &token)]));
            assert_eq!(answer.json()["active"], !is_revoked);
        });
    }
}

#[test]
fn a_pushed_request_is_lost_only_with_the_write_that_takes_it() {
    at_every_call(|world, trial| {
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        wiki.code(&browser, &[]);
        let request = wiki.authorize(&[("request_uri", &wiki.push(&[]).send().get("request_uri"))]);
        let request = request.via(&browser);
        let answer = trial.send_and_retry(&request);
        assert!(answer.find("code").is_some() || trial.may_hide_a_write());
        assert_eq!(request.send().outcome(), "invalid_request_uri");
    });
}

#[test]
fn a_logout_that_is_cut_short_has_the_pipe_forget_its_tokens_when_it_is_repeated() {
    at_every_call(|world, trial| {
        let vault = world.client("vault");
        let logout = vault.log_out(&vault.sign_in(&Browser::default()).get("id_token"));
        trial.send(&logout);
        logout.send().ok();
        assert!(world.services.kept.borrow().is_empty());
    });
}
