//! The account page, and the entries that it adds and removes.

use serde_json::json;

use super::gateway::{FACTORS, Gateway, PARTNER};
use crate::base::crypto::Purpose;
use crate::base::encoding::{base64url, to_json};
use crate::base::host::Host;
use crate::base::limits;
use crate::login::factors::{Factor, FactorKind, reseal};
use crate::tests::support::{Answer, Browser, DAY, MINUTE};

const ACCOUNT: &str = "https://id.example.com/oidc/account";

fn entries(gateway: &Gateway) -> usize {
    gateway.services.factors.borrow().len()
}

fn removable(page: &Answer) -> Vec<String> {
    page.all_between("name=\"remove\" value=\"", "\"")
}

fn press(gateway: &Gateway, browser: &Browser, name: &str, value: &str) -> Answer {
    gateway.press(browser, &gateway.enter(browser, ACCOUNT), &[(name, value)])
}

fn add_app(gateway: &Gateway, browser: &Browser, name: &str) -> Answer {
    let offer = press(gateway, browser, "add", "1");
    gateway.press(
        browser,
        &offer,
        &[("code", &gateway.code_of(offer.offered_app())), ("name", name)],
    )
}

fn enrolled() -> (Gateway, Browser) {
    let (gateway, browser) = (Gateway::new(FACTORS), Browser::default());
    gateway.enrol(&browser);
    (gateway, browser)
}

#[test]
fn a_change_needs_a_recent_sign_in_with_the_factor() {
    let (gateway, without_factor, browser) =
        (Gateway::new(FACTORS), &Browser::default(), &Browser::default());
    gateway.enter(without_factor, ACCOUNT).ok();
    gateway.enrol(browser);
    let page = gateway.enter(browser, ACCOUNT);
    let remove = [("remove", &*removable(&page)[0])];
    let weak = gateway.enter(without_factor, ACCOUNT);
    assert!(removable(&weak).is_empty());
    gateway.press(without_factor, &weak, &remove).get("step");
    gateway.wait(10 * MINUTE);
    assert!(removable(&gateway.enter(browser, ACCOUNT)).is_empty());
    assert!(gateway.press(browser, &page, &remove).asks_for_password());
    assert_eq!(entries(&gateway), 11);
}

#[test]
fn where_every_sign_in_needs_a_factor_so_does_the_page() {
    let (mut gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    gateway.enter(browser, ACCOUNT).get("account");
    gateway.change(&format!("{FACTORS}\nrequire_mfa: true"));
    let offer = gateway.enter(browser, ACCOUNT);
    gateway.press(browser, &offer, &[("code", &gateway.code_of(offer.offered_app()))]).ok();
    gateway.enter(browser, ACCOUNT).get("account");
}

#[test]
fn an_upstream_that_answers_with_an_old_sign_in_lets_the_user_look_but_change_nothing() {
    let (gateway, browser) =
        (Gateway::new(&format!("{FACTORS}\nauthenticators: [{PARTNER}]")), &Browser::default());
    let now = gateway.host.now().secs();
    gateway
        .come_back(browser, &gateway.open(browser, ACCOUNT), json!({"auth_time": now - 6000}))
        .ok();
    let away = press(&gateway, browser, "confirm", "1");
    assert_eq!(
        gateway.come_back(browser, &away, json!({"auth_time": now - 630})).outcome(),
        "access_denied"
    );
    let away = press(&gateway, browser, "confirm", "1");
    gateway.come_back(browser, &away, json!({"auth_time": now})).ok();
    add_app(&gateway, browser, "").ok();
}

#[test]
fn a_page_acts_only_for_the_session_that_it_was_shown_to() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let page = gateway.enter(browser, ACCOUNT);
    gateway.arrive("bob", "wiki", browser, &[("prompt", "login")]).get("code");
    assert_eq!(gateway.press(browser, &page, &[("sign_out", "1")]).outcome(), "invalid_request");
}

#[test]
fn the_recovery_codes_go_with_the_last_factor_and_no_other() {
    let (gateway, browser) = &enrolled();
    add_app(gateway, browser, "Spare").ok();
    assert!(gateway.enter(browser, ACCOUNT).body().contains("<bdi>Spare</bdi>"));
    gateway.services.factors.borrow_mut().insert("alice\nbroken".into(), "data".into());
    press(gateway, browser, "remove", "unknown").ok();
    let page = gateway.enter(browser, ACCOUNT);
    let left = removable(&page).into_iter().map(|id| {
        gateway.press(browser, &page, &[("remove", &id)]).ok();
        entries(gateway)
    });
    assert_eq!(Vec::from_iter(left), [12, 11, 0]);
    let removed: Vec<_> =
        gateway.events("factor_removed").iter().map(|one| one["factor"].clone()).collect();
    assert_eq!(removed, [json!("totp"), json!("totp"), json!(null)]);
}

#[test]
fn an_entry_that_comes_back_to_the_pipe_is_deleted_again() {
    let (gateway, browser) = &enrolled();
    let backup = gateway.services.factors.borrow().clone();
    for _ in 0..4 {
        press(gateway, browser, "new_codes", "1").ok();
        assert_eq!(entries(gateway), 11);
    }
    press(gateway, browser, "remove", &removable(&gateway.enter(browser, ACCOUNT))[0]).ok();
    gateway.services.factors.replace(backup);
    gateway.wait(399 * DAY);
    gateway.client("wiki").code(browser, &[]);
    assert_eq!(entries(gateway), 0);
}

#[test]
fn a_user_has_at_most_16_factors() {
    let (gateway, browser) = &enrolled();
    for _ in 2..limits::FACTORS {
        add_app(gateway, browser, "").ok();
    }
    let offer = press(gateway, browser, "add", "1");
    for wait in [0, 1] {
        gateway.wait(wait * MINUTE / 2);
        gateway.press(browser, &offer, &[("code", &gateway.code_of(offer.offered_app()))]).ok();
    }
    assert!(add_app(gateway, browser, "").cause().contains("16 factors already"));
}

#[test]
fn an_entry_is_saved_anew_only_under_a_new_secret_and_counts_though_it_does_not_decrypt() {
    const NEW: &str = "another encryption secret that is only for tests";
    let (mut gateway, browser) = enrolled();
    let with_secrets =
        |list: &str| format!("factors: {{pipe_id: factors, encryption_secrets: [{list}]}}");
    let both = format!("{NEW}, an encryption secret that is only for tests");
    for (settings, is_saved) in [(FACTORS.to_owned(), false), (with_secrets(&both), true)] {
        gateway.change(&settings);
        let before = gateway.services.factors.borrow().clone();
        gateway.enter(&browser, ACCOUNT).ok();
        assert_eq!(*gateway.services.factors.borrow() != before, is_saved);
    }
    gateway.change(FACTORS);
    assert_eq!(gateway.arrive("alice", "wiki", &Browser::default(), &[]).status(), 503);
}

#[test]
fn a_page_gives_the_same_new_codes_for_a_minute_from_when_they_were_first_shown() {
    let (gateway, browser) = &enrolled();
    let page = gateway.enter(browser, ACCOUNT);
    let [first, second, third] = [(); 3].map(|()| {
        gateway.wait(MINUTE * 3 / 4);
        gateway.press(browser, &page, &[("new_codes", "1")]).recovery_codes()
    });
    assert!(first == second && second != third);
}

#[test]
fn an_enrolment_that_has_lost_its_session_leads_back_to_the_page() {
    let (gateway, browser) = (Gateway::new(FACTORS), &Browser::default());
    let offer = press(&gateway, browser, "add", "1");
    gateway.arrive("bob", "wiki", browser, &[("prompt", "login")]).get("code");
    let answer = gateway.press(browser, &offer, &[("code", &gateway.code_of(offer.offered_app()))]);
    assert_eq!((answer.0.location(), entries(&gateway)), (Some(ACCOUNT), 0));
}

#[test]
fn an_entry_fits_just_if_it_stays_within_2_kib_with_the_longest_counter() {
    let gateway = Gateway::new(FACTORS);
    let sealer = &gateway.provider.config().factors.as_ref().unwrap().sealer;
    for length in 1300..1500 {
        let kind = FactorKind::RecoveryCode(String::new());
        let (id, name, by) = (String::new(), "a".repeat(length), String::new());
        let factor = Factor { id, name, added: gateway.host.now(), by, kind };
        // A counter grows from one digit to ten.
        let grown = [to_json(&factor), vec![b'9'; 9]].concat();
        let data = base64url(sealer.seal(&gateway.host, Purpose::Factor, b"", &grown).unwrap());
        assert_eq!(factor.fits(), data.len() <= 2048, "{length}");
    }
}

#[test]
fn a_resealed_entry_opens_without_the_old_secret() {
    const NEW: &str = "another encryption secret that is only for tests";
    let (mut gateway, browser) = enrolled();
    gateway.change(&FACTORS.replace("secrets: ", &format!("secrets: [{NEW}, ")).replace('}', "]}"));
    let settings = gateway.provider.config().factors.as_ref().unwrap();
    for (key, data) in gateway.services.factors.borrow_mut().iter_mut() {
        let (subject, id) = key.split_once('\n').unwrap();
        *data = reseal(&gateway.host, settings, subject, id, data).unwrap();
    }
    gateway.change(&format!("factors: {{pipe_id: factors, encryption_secrets: {NEW}}}"));
    assert_eq!(removable(&gateway.enter(&browser, ACCOUNT)).len(), 1);
}

#[test]
fn a_page_acts_only_for_the_user_whom_it_showed() {
    const TWO_DIRECTORIES: &str = "
authenticators:
  - {id: password, type: password, pipe_id: passwords, app_tag: staff}
  - {id: other, type: password, pipe_id: directory, app_tag: guests}
rps:
  - {client_id: wiki, client_secret: secret, app_tag: staff}
  - {client_id: shop, client_secret: secret, app_tag: guests}";
    let (gateway, browser) =
        (Gateway::new(&format!("{FACTORS}{TWO_DIRECTORIES}")), &Browser::default());
    gateway.arrive("alice", "wiki", browser, &[]).get("code");
    let alices = gateway.open(browser, ACCOUNT);
    gateway.arrive("bob", "shop", browser, &[]).get("code");
    assert_eq!(gateway.press(browser, &alices, &[("sign_out", "1")]).outcome(), "invalid_request");

    let mut of_version_0_2 = gateway.open(browser, ACCOUNT).form();
    of_version_0_2.hidden.remove("user").unwrap();
    gateway.submit(&of_version_0_2, &[("sign_out", "1")]).via(browser).send().ok();
}
