//! Between a first factor and a session.

use serde_json::{Value, json};

use super::gateway::{FACTORS, Gateway, PARTNER, claims_of};
use super::sessions::{log_out, upstream_logs_out};
use crate::base::host::Host;
use crate::tests::support::{Answer, Browser, DAY, HOUR, MINUTE, MOMENT, Mishap, SECOND};

const MFA: &[(&str, &str)] = &[("acr_values", "mfa")];
const LOGIN: &[(&str, &str)] = &[("prompt", "login")];

fn with_upstream(more: &str) -> Gateway {
    let partner = PARTNER.replace('}', &format!(", app_tag: partners, {more}}}"));
    Gateway::new(&format!(
        "{FACTORS}
authenticators: [{partner}, {{id: password, type: password, pipe_id: passwords, app_tag: own}}]
rps:
  - {{client_id: wiki, client_secret: secret, app_tag: own}}
  - {{client_id: portal, client_secret: secret, app_tag: partners}}"
    ))
}

/// Carol's way to `portal`, which asks for a factor, by an upstream that says `claims`.
fn carol_arrives(gateway: &Gateway, browser: &Browser, claims: Value) -> Answer {
    let away = gateway.client("portal").authorize(MFA).via(browser).send();
    gateway.come_back(browser, &away, claims)
}

fn take_offer(gateway: &Gateway, browser: &Browser, offer: &Answer) -> Answer {
    gateway.press(browser, offer, &[("code", &gateway.code_of(offer.offered_app()))])
}

fn id_token(gateway: &Gateway, client: &str, answer: &Answer) -> Value {
    claims_of(&gateway.client(client).redeem(&answer.get("code")).send().get("id_token"))
}

#[test]
fn a_token_says_how_its_user_signed_in() {
    let gateway = Gateway::new(&format!(
        "{FACTORS}\nauthenticators: [{{id: password, type: password, pipe_id: passwords, acr: typed}}]"
    ));
    let (app, _) = gateway.enrol(&Browser::default());
    let browser = &Browser::default();
    let page = gateway.arrive("alice", "wiki", browser, &[]);
    assert!(page.body().contains("id=\"code\"") && !page.body().contains("id=\"passkey\""));
    gateway.press(browser, &page, &[("code", &gateway.code_of(app))]).ok();
    for (asked, acr) in [("", "mfa"), ("typed", "typed"), ("typed mfa", "mfa")] {
        let claims = id_token(
            &gateway,
            "wiki",
            &gateway.arrive("", "wiki", browser, &[("acr_values", asked)]),
        );
        assert_eq!([&claims["acr"], &claims["amr"]], [&json!(acr), &json!(["pwd", "otp", "mfa"])]);
    }
    assert_eq!(gateway.events("sign_in")[1]["amr"], json!(["pwd", "otp", "mfa"]));
    assert_eq!(gateway.events("factor_added")[0]["factor"], "totp");
}

#[test]
fn an_authenticator_stands_for_two_factors_only_if_its_acr_says_so() {
    for (acr, is_enough) in [("acr: mfa", true), ("acr: other", false), ("", false)] {
        let (gateway, browser) = (with_upstream(acr), &Browser::default());
        let answer =
            carol_arrives(&gateway, browser, json!({"auth_time": gateway.host.now().secs()}));
        assert_eq!(answer.find("code").is_some(), is_enough, "{acr}");
        if !is_enough {
            let resumed = gateway.press(browser, &take_offer(&gateway, browser, &answer), &[]);
            assert_eq!(id_token(&gateway, "portal", &resumed)["amr"], json!(["otp", "mfa"]));
        }
    }
}

#[test]
fn a_first_factor_needs_a_recent_sign_in_at_the_upstream_which_gets_one_more_try() {
    let now = with_upstream("").host.now().secs();
    for (first, second, is_offered) in
        [(now - 600, json!(now), true), (now - 600, json!(now - 600), false)]
    {
        let (gateway, browser) = (with_upstream(""), &Browser::default());
        let again = carol_arrives(&gateway, browser, json!({"auth_time": first}));
        again.get("max_age");
        let page = gateway.come_back(browser, &again, json!({"auth_time": second}));
        assert_eq!(page.body().contains("otpauth"), is_offered);
        assert_eq!(page.is_ok(), is_offered);
    }
    // An old one is enough to be asked for a factor that the user has, or where none is needed.
    let (gateway, browser) = (with_upstream(""), &Browser::default());
    let offer = carol_arrives(&gateway, browser, json!({"auth_time": now}));
    take_offer(&gateway, browser, &offer).ok();
    let (browser, old) = (&Browser::default(), json!({"auth_time": now - 6000}));
    carol_arrives(&gateway, browser, old.clone()).get("step");
    gateway
        .come_back(browser, &gateway.client("portal").authorize(&[]).via(browser).send(), old)
        .get("code");
}

#[test]
fn a_signed_in_user_with_no_factor_gives_their_password_again_unless_that_was_recent() {
    for (age, is_recent) in [(10 * MINUTE - MOMENT, true), (10 * MINUTE, false)] {
        let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
        let wiki = gateway.client("wiki");
        wiki.code(browser, &[]);
        gateway.wait(age);
        assert_eq!(wiki.authorize(MFA).via(browser).send().asks_for_password(), !is_recent);
        let silent = wiki.authorize(&[MFA[0], ("prompt", "none")]).via(browser).send();
        assert_eq!(silent.outcome(), "login_required");
    }
}

#[test]
fn of_a_sessions_sign_ins_the_one_with_a_factor_saves_the_user_another() {
    let gateway = Gateway::new(&format!(
        "{FACTORS}
authenticators:
  - {{id: password, type: password, pipe_id: passwords, acr: first}}
  - {{id: edge, type: envoy, subject: connection.uri_san_peer_certificate, acr: second}}"
    ));
    let browser = &Browser::default();
    gateway.enrol(browser);
    gateway.verify("connection.uri_san_peer_certificate", "alice");
    gateway.arrive("", "wiki", browser, &[("acr_values", "second")]).get("code");
    gateway.verify("connection.uri_san_peer_certificate", "");
    assert_eq!(id_token(&gateway, "wiki", &gateway.arrive("", "wiki", browser, MFA))["acr"], "mfa");
    assert_eq!(
        id_token(&gateway, "wiki", &gateway.arrive("", "wiki", browser, &[]))["acr"],
        "second"
    );
}

#[test]
fn a_page_takes_only_the_kinds_of_factor_that_are_on_offer() {
    let only = |kind| FACTORS.replace('}', &format!(", types: {kind}}}"));
    for (kind, takes_app) in [("totp", true), ("passkey", false)] {
        let (mut gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
        let offer = gateway.arrive("alice", "wiki", browser, MFA);
        gateway.change(&only(kind));
        let post =
            |name, value| gateway.press(browser, &offer, &[(name, value)]).cause().to_owned();
        assert!(post("code", "wrong").contains("new app is wrong"));
        assert_eq!(post("credential", "{}").contains("new app is wrong"), takes_app);
        assert_eq!(take_offer(&gateway, browser, &offer).is_ok(), takes_app);
    }
}

#[test]
fn an_enrolment_page_is_no_way_round_a_factor_that_has_been_added_since() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    gateway.enrol(&Browser::default());
    assert!(take_offer(&gateway, browser, &offer).cause().contains("has been added meanwhile"));
}

#[test]
fn a_page_that_has_been_passed_takes_its_answer_again_and_no_wrong_one() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    let codes = |page: &Answer| page.recovery_codes();
    let first = codes(&take_offer(&gateway, browser, &offer));
    assert!(!gateway.press(browser, &offer, &[("code", "wrong")]).is_ok());
    // The next code is right too, and adds nothing.
    gateway.wait(30 * SECOND);
    assert_eq!(codes(&take_offer(&gateway, browser, &offer)), first);
    assert_eq!((first.len(), gateway.events("factor_added").len()), (10, 1));

    let (other, post) = (&Browser::default(), [("code", &*first[0])]);
    let page = gateway.arrive("alice", "wiki", other, &[]);
    gateway.press(other, &page, &post).get("code");
    gateway.press(other, &page, &[("code", &first[0].to_uppercase())]).get("code");
    let later = gateway.arrive("alice", "wiki", browser, LOGIN);
    assert!(!gateway.press(browser, &later, &post).is_ok(), "it works on one page only");
    assert!(!gateway.press(browser, &later, &[("code", "aaaa-aaaa-aaaa")]).is_ok());
}

#[test]
fn recovery_codes_that_no_page_has_shown_go_to_the_next_recent_sign_in_once() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    let (app, signed_in) = (offer.offered_app(), &Browser::default());
    gateway.client("wiki").code(signed_in, &[]);
    // The client hangs up while the first of them is being saved.
    let post = gateway.submit(&offer.form(), &[("code", &gateway.code_of(app))]).via(browser);
    post.send_despite(2, Mishap::HangUp);
    let shown = |browser: &Browser, wait| {
        gateway.wait(wait);
        let page = gateway.arrive("alice", "wiki", browser, MFA);
        gateway
            .press(browser, &page, &[("code", &gateway.code_of(app))])
            .ok()
            .recovery_codes()
            .len()
    };
    assert_eq!(shown(signed_in, HOUR), 0, "a step-up of an old sign-in");
    assert_eq!(shown(&Browser::default(), 300 * DAY), 10);
    assert_eq!(shown(&Browser::default(), 30 * SECOND), 0);
}

#[test]
fn the_page_with_the_recovery_codes_leads_on_only_while_its_sign_in_lasts() {
    for (wait, leads_on) in [(MINUTE, true), (6 * MINUTE, false)] {
        let (gateway, browser) =
            (Gateway::new(&format!("{FACTORS}\nttl: {{session_idle: 5m}}")), &Browser::default());
        let offer = gateway.arrive("alice", "wiki", browser, &[MFA[0], LOGIN[0]]);
        // The time at the page is no idling.
        gateway.wait(9 * MINUTE);
        let shown = take_offer(&gateway, browser, &offer);
        gateway.wait(wait);
        assert_eq!(gateway.press(browser, &shown, &[]).find("code").is_some(), leads_on);
    }
}

#[test]
fn a_waiting_sign_in_ends_at_a_logout_or_a_cut_off_since_its_password() {
    type Ending = fn(&Gateway, &Browser, &str);
    let from_afar: Ending =
        |gateway, _, id_token| drop(gateway.client("wiki").log_out(id_token).send());
    let endings: [(bool, Ending, bool); 5] = [
        (false, |gateway, browser, _| drop(log_out(gateway, browser)), true),
        (true, from_afar, true),
        (false, from_afar, false),
        (
            false,
            |gateway, _, _| {
                let wiki = gateway.client("wiki");
                wiki.log_out(&wiki.sign_in(&Browser::default()).get("id_token")).send();
            },
            true,
        ),
        (
            false,
            |gateway, _, _| {
                drop(gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send())
            },
            true,
        ),
    ];
    for (index, (is_beside_session, end, ends)) in endings.into_iter().enumerate() {
        let (gateway, browser, other) =
            (Gateway::new(FACTORS), &Browser::default(), &Browser::default());
        gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send().ok();
        gateway.wait(MOMENT);
        let earlier = gateway.tokens("wiki", if is_beside_session { browser } else { other }, &[]);
        gateway.wait(MOMENT);
        let offer = gateway.arrive("alice", "wiki", browser, &[MFA[0], LOGIN[0]]);
        gateway.wait(MOMENT);
        end(&gateway, browser, &earlier.get("id_token"));
        assert_eq!(
            take_offer(&gateway, browser, &offer).asks_for_password(),
            ends,
            "ending {index}"
        );
    }
}

#[test]
fn an_upstreams_logout_ends_a_waiting_sign_in_whichever_session_it_would_join() {
    for (joins, is_racing, is_logged_out) in
        [(false, false, true), (false, true, true), (true, true, true), (true, true, false)]
    {
        let (gateway, browser) = (with_upstream(""), &Browser::default());
        if joins {
            gateway.client("wiki").code(browser, &[]);
        }
        let offer =
            carol_arrives(&gateway, browser, json!({"auth_time": gateway.host.now().secs()}));
        let end = || {
            upstream_logs_out(
                &gateway,
                json!({"sub": if is_logged_out { "carol" } else { "dave" }}),
            )
        };
        let post = gateway
            .submit(&offer.form(), &[("code", &gateway.code_of(offer.offered_app()))])
            .via(browser);
        let answer = if is_racing {
            gateway.during(&post, "/factors", end)
        } else {
            end();
            post.send()
        };
        assert_eq!(answer.find("resume").is_none(), is_logged_out, "{joins} {is_racing}");
    }
}

#[test]
fn a_step_up_changes_nothing_if_the_session_has_been_signed_in_to_meanwhile() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let wiki = gateway.client("wiki");
    wiki.code(browser, &[]);
    let (offer, stale) = (gateway.arrive("", "wiki", browser, MFA), &browser.clone());
    let post = gateway
        .submit(&offer.form(), &[("code", &gateway.code_of(offer.offered_app()))])
        .via(stale);
    let answer = gateway.during(&post, "/factors", || drop(wiki.code(browser, LOGIN)));
    assert!(answer.asks_for_password() && wiki.knows(browser));
}

#[test]
fn a_waiting_sign_in_replaces_an_earlier_one_of_the_session_but_not_a_later_one() {
    for (is_other_later, age) in [(false, 7), (true, 8)] {
        let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
        let wiki = gateway.client("wiki");
        wiki.code(browser, &[]);
        gateway.wait(HOUR);
        let offer = gateway.arrive("alice", "wiki", browser, &[MFA[0], LOGIN[0]]);
        gateway.wait(5 * MINUTE);
        if is_other_later {
            wiki.code(browser, LOGIN);
        }
        take_offer(&gateway, browser, &offer).ok();
        gateway.wait(age * HOUR - MINUTE);
        assert!(wiki.knows(browser), "{is_other_later}");
    }
}

#[test]
fn a_request_that_works_once_lasts_through_a_double_click_and_no_further() {
    let gateway = Gateway::new(&format!(
        "{FACTORS}\nrps: [{{client_id: wiki, client_secret: secret}},
         {{client_id: tv, grant_types: 'urn:ietf:params:oauth:grant-type:device_code'}}]"
    ));
    let mut codes = gateway.enrol(&Browser::default()).1;
    let request_uri = gateway.client("wiki").push(&[]).send().get("request_uri");
    let link = gateway.client("tv").start_device().get("verification_uri_complete");
    let pushed = |browser: &Browser| {
        gateway.arrive("alice", "wiki", browser, &[("request_uri", &request_uri)])
    };
    let device = |browser: &Browser| {
        let approval = gateway.press(browser, &gateway.open(browser, &link), &[("approve", "1")]);
        gateway.follow_as("alice", browser, approval)
    };
    for start in [&pushed as &dyn Fn(&Browser) -> Answer, &device] {
        let browsers = [Browser::default(), Browser::default()];
        for (index, page) in browsers.each_ref().map(start).iter().enumerate() {
            let code = codes.pop().unwrap();
            let outcomes =
                [(); 2].map(|()| gateway.press(&browsers[index], page, &[("code", &code)]).is_ok());
            assert_eq!(outcomes, [index == 0; 2]);
        }
    }
}

#[test]
fn cancelling_leads_back_to_the_account_page_and_fails_any_other_request() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    assert_eq!(gateway.press(browser, &offer, &[("cancel", "1")]).outcome(), "access_denied");
    let account = gateway.enter(browser, "https://id.example.com/oidc/account");
    let offer = gateway.press(browser, &account, &[("add", "1")]);
    assert!(
        gateway
            .press(browser, &offer, &[("cancel", "1")])
            .0
            .location()
            .unwrap()
            .ends_with("/account")
    );
}

#[test]
fn a_step_up_goes_to_the_sign_in_that_its_application_uses() {
    const URI: &str = "connection.uri_san_peer_certificate";
    let gateway = Gateway::new(&format!(
        "{FACTORS}
authenticators:
  - {{id: password, type: password, pipe_id: passwords, app_tag: own}}
  - {{id: edge, type: envoy, subject: {URI}, app_tag: edge}}
rps: [{{client_id: wiki, app_tag: own}}, {{client_id: door, app_tag: edge}}]"
    ));
    let browser = &Browser::default();
    gateway.client("wiki").code(browser, &[]);
    gateway.verify(URI, "alice");
    gateway.client("door").code(browser, &[]);
    gateway.enrol(browser);
    gateway.arrive("", "wiki", browser, MFA).get("code");
}

#[test]
fn an_upstreams_logout_of_a_waiting_sign_in_spares_a_later_one() {
    let (gateway, browser) = (with_upstream(""), &Browser::default());
    let (portal, now) = (gateway.client("portal"), gateway.host.now().secs());
    let offer = carol_arrives(&gateway, browser, json!({"sid": "waiting", "auth_time": now}));
    gateway.wait(SECOND);
    gateway
        .come_back(browser, &portal.authorize(&[]).via(browser).send(), json!({"sid": "later"}))
        .ok();
    let post = gateway
        .submit(&offer.form(), &[("code", &gateway.code_of(offer.offered_app()))])
        .via(browser);
    gateway.during(&post, "/factors", || {
        upstream_logs_out(&gateway, json!({"sid": "waiting", "sub": null}))
    });
    assert!(portal.knows(browser));
}

#[test]
fn a_double_click_works_though_its_code_has_run_out_in_between() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    gateway.wait(29 * SECOND);
    let post = gateway
        .submit(&offer.form(), &[("code", &gateway.code_of(offer.offered_app()))])
        .via(browser);
    post.send().ok();
    gateway.wait(59 * SECOND);
    post.send().ok();
}
