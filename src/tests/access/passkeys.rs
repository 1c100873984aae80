//! Passkeys: as a second factor, and who may sign in with one alone.

use serde_json::{Value, json};

use super::gateway::{FACTORS, Gateway, PARTNER, claims_of};
use crate::base::host::Host;
use crate::tests::support::passkey::{SoftPasskey, VERIFIED};
use crate::tests::support::{Answer, Browser, MINUTE, Mishap, keys};

const MFA: &[(&str, &str)] = &[("acr_values", "mfa")];
const PASSWORD: &str = "{id: password, type: password, pipe_id: passwords}";
const KEY: SoftPasskey = SoftPasskey { key: keys::ED25519, flags: VERIFIED, counter: 0 };
const WITHOUT_PIN: SoftPasskey = SoftPasskey { flags: 1, ..KEY };

fn settings(authenticators: &str) -> String {
    format!("{FACTORS}\nauthenticators: [{authenticators}, {{id: passkey, type: passkey}}]")
}

fn show(gateway: &Gateway, browser: &Browser, page: &Answer, key: SoftPasskey) -> Answer {
    gateway.press(browser, page, &[("credential", &key.answer(page.body(), "alice"))])
}

/// Gives the answer to `key` after a password. That enrols it, if it is Alice's first.
fn after_password(gateway: &Gateway, key: SoftPasskey) -> Answer {
    let browser = &Browser::default();
    show(gateway, browser, &gateway.arrive("alice", "wiki", browser, MFA), key)
}

fn alone(gateway: &Gateway, browser: &Browser, key: SoftPasskey) -> Answer {
    let page = gateway.client("wiki").authorize(&[]).via(browser).send();
    let page = match page.find("authenticator") {
        Some(_) if page.body().contains("data-options") => page,
        _ => gateway.press(browser, &page, &[("authenticator", "passkey")]),
    };
    let credential = key.answer(page.body(), "alice");
    let mut form = page.form();
    form.hidden.remove("password_for");
    gateway.submit(&form, &[("credential", &credential)]).via(browser).send()
}

fn works_alone(gateway: &Gateway) -> bool {
    alone(gateway, &Browser::default(), KEY).find("code").is_some()
}

fn options(page: &Answer) -> Value {
    serde_json::from_str(&page.all_between("data-options=\"", "\"")[0].replace("&#34;", "\""))
        .unwrap()
}

#[test]
fn a_passkey_is_enrolled_once_and_asked_for_by_its_id() {
    let (gateway, browser) = (Gateway::new(&settings(PASSWORD)), &Browser::default());
    let offer = gateway.arrive("alice", "wiki", browser, MFA);
    let algorithms = options(&offer)["pubKeyCredParams"].as_array().unwrap().clone();
    assert_eq!(Vec::from_iter(algorithms.iter().map(|one| &one["alg"])), [-7, -8, -257]);
    // The second answer differs in its counter, and is the same passkey.
    for counter in [1, 2] {
        show(&gateway, browser, &offer, SoftPasskey { counter, ..KEY }).ok();
    }
    assert_eq!(gateway.events("factor_added").len(), 1);

    let account = gateway.enter(browser, "https://id.example.com/oidc/account");
    let again = gateway.press(browser, &account, &[("add", "1")]);
    assert_eq!(options(&again)["excludeCredentials"][0]["id"], "dGhlIG9ubHkgcGFzc2tleQ");
    assert!(show(&gateway, browser, &again, KEY).cause().contains("enrolled already"));
}

#[test]
fn a_counter_must_grow_but_for_the_second_half_of_a_double_click() {
    let (gateway, browser) = (Gateway::new(&settings(PASSWORD)), &Browser::default());
    let counted = |counter| SoftPasskey { counter, ..KEY };
    after_password(&gateway, counted(1)).ok();
    let page = gateway.arrive("alice", "wiki", browser, &[]);
    let post =
        gateway.submit(&page.form(), &[("credential", &counted(2).answer(page.body(), "alice"))]);
    let post = post.via(browser);
    // The first stops once the pipe has the new counter.
    post.send_despite(1, Mishap::HangUp);
    post.send().get("code");
    assert!(!after_password(&gateway, counted(2)).is_ok());
}

#[test]
fn amr_says_whether_the_passkey_can_be_synced_today() {
    let gateway = Gateway::new(&settings(PASSWORD));
    after_password(&gateway, KEY).ok();
    for (flags, amr) in [(VERIFIED, "hwk"), (VERIFIED | 0b1000, "swk")] {
        let code = after_password(&gateway, SoftPasskey { flags, ..KEY }).get("code");
        let claims = claims_of(&gateway.client("wiki").redeem(&code).send().get("id_token"));
        assert_eq!(claims["amr"], json!(["pwd", amr, "mfa"]));
    }
}

#[test]
fn a_key_with_no_pin_works_alone_only_once_it_has_checked_one_after_a_recent_password() {
    let (gateway, old) = (Gateway::new(&settings(PASSWORD)), &Browser::default());
    gateway.client("wiki").code(old, &[]);
    after_password(&gateway, WITHOUT_PIN).ok();
    after_password(&gateway, WITHOUT_PIN).ok();
    gateway.wait(10 * MINUTE);
    show(&gateway, old, &gateway.arrive("", "wiki", old, MFA), KEY).ok();
    assert!(!works_alone(&gateway));
    after_password(&gateway, KEY).ok();
    assert!(works_alone(&gateway));
    assert!(!alone(&gateway, &Browser::default(), WITHOUT_PIN).is_ok());
}

#[test]
fn a_passkey_works_alone_while_its_users_authenticator_can_be_told() {
    let password =
        |id, pipe, more| format!("{{id: {id}, type: password, pipe_id: {pipe}, {more}}}");
    let renamed = password("renamed", "passwords", "");
    for (after, works) in [
        (renamed.clone(), true),
        (password("password", "directory", ""), true),
        (password("renamed", "directory", ""), false),
        (password("password", "passwords", "subject_prefix: al"), false),
        (format!("{renamed}, {}", password("twin", "passwords", "")), false),
    ] {
        let mut gateway = Gateway::new(&settings(PASSWORD));
        after_password(&gateway, KEY).ok();
        gateway.change(&settings(&after));
        assert_eq!(works_alone(&gateway), works, "{after}");
    }
}

#[test]
fn one_sign_in_with_the_password_settles_where_a_passkeys_user_comes_from() {
    let mut gateway = Gateway::new(&settings(PASSWORD));
    after_password(&gateway, KEY).ok();
    gateway.change(&settings("{id: renamed, type: password, pipe_id: directory}"));
    after_password(&gateway, KEY).ok();
    assert!(works_alone(&gateway));
}

#[test]
fn an_upstream_users_passkey_never_becomes_a_password_users() {
    let partner = PARTNER.replace('}', ", subject: '${item.sub}'}");
    let (mut gateway, browser) =
        (Gateway::new(&format!("{FACTORS}\nauthenticators: [{partner}]")), &Browser::default());
    let away = gateway.client("wiki").authorize(MFA).via(browser).send();
    let offer = gateway.come_back(
        browser,
        &away,
        json!({"sub": "alice", "auth_time": gateway.host.now().secs()}),
    );
    show(&gateway, browser, &offer, KEY).ok();

    let for_another = format!(
        "{}, {{id: passkey, type: passkey, users_of: other}}",
        partner.replace("id: partner", "id: other")
    );
    gateway.change(&format!("{FACTORS}\nauthenticators: [{for_another}]"));
    assert!(!works_alone(&gateway));
    gateway.change(&settings(&PASSWORD.replace("{id: password", "{id: partner")));
    after_password(&gateway, KEY).ok();
    assert!(!works_alone(&gateway));
}

#[test]
fn a_passkey_that_is_added_after_a_sign_in_with_one_alone_comes_from_where_that_did() {
    let (gateway, browser) = (Gateway::new(&settings(PASSWORD)), &Browser::default());
    after_password(&gateway, KEY).ok();
    alone(&gateway, browser, KEY).get("code");
    let account = gateway.enter(browser, "https://id.example.com/oidc/account");
    let id = &account.all_between("name=\"remove\" value=\"", "\"")[0];
    gateway.press(browser, &account, &[("remove", id)]).ok();
    show(&gateway, browser, &gateway.press(browser, &account, &[("add", "1")]), KEY).ok();
    assert!(works_alone(&gateway));
}

#[test]
fn a_passkey_notes_the_authenticator_that_its_user_signed_in_with() {
    let others = "{id: others, type: password, pipe_id: directory, app_tag: elsewhere}";
    let mut gateway = Gateway::new(&format!("{FACTORS}\nauthenticators: [{others}, {PASSWORD}]"));
    after_password(&gateway, KEY).ok();
    gateway.change(&settings(PASSWORD));
    assert!(works_alone(&gateway));
}
