//! Who is at the browser, when Envoy has verified someone too.

use serde_json::json;

use super::gateway::{FACTORS, Gateway, Pairs, claims_of};
use crate::tests::support::{Browser, MINUTE, MOMENT};

const URI: &str = "connection.uri_san_peer_certificate";
const DNS: &str = "connection.dns_san_peer_certificate";
const NAME: &str = "connection.subject_peer_certificate";
const SITE: &str = "https://site.example.com/";

fn gateway() -> Gateway {
    Gateway::new(&format!(
        "{FACTORS}
authenticators:
  - {{id: edge, type: envoy, subject: {URI}, subject_prefix: 'edge:', acr: edge, app_tag: [all, edge],
     properties: {{name: {NAME}}}}}
  - {{id: mesh, type: envoy, subject: {DNS}, subject_prefix: 'mesh:', acr: mesh, app_tag: all}}
  - {{id: password, type: password, pipe_id: passwords, acr: typed, app_tag: [all, typed]}}
rps:
  - {{client_id: wiki, client_secret: secret, app_tag: all, id_token_claims: {{name: '${{exports.name}}'}}}}
  - {{client_id: typed, client_secret: secret, app_tag: typed}}
  - {{client_id: edge, client_secret: secret, app_tag: edge}}
  - {{client_id: site, app_tag: all}}
guards: [{{hosts: site.example.com, client_id: site, headers: {{x-user: '${{claims.sub}}'}}}}]"
    ))
}

/// Whom `client` gets, if Alice gives her password when she is asked for it.
fn user(gateway: &Gateway, client: &str, browser: &Browser, changes: Pairs) -> String {
    let tokens = gateway.tokens(client, browser, changes);
    claims_of(&tokens.get("id_token"))["sub"].as_str().unwrap().to_owned()
}

fn at_guard(gateway: &Gateway, browser: &Browser) -> Option<String> {
    gateway.ask(browser, &format!("GET {SITE}"), &[]).find("x-user")
}

#[test]
fn a_verified_user_outranks_a_session_and_ends_it() {
    for changes in [&[][..], &[("acr_values", "edge")]] {
        let (gateway, browser) = (gateway(), &Browser::default());
        let token = gateway.tokens("wiki", browser, &[]).get("access_token");
        gateway.verify(URI, "erin");
        assert_eq!(user(&gateway, "wiki", browser, changes), "edge:erin");
        assert!(!gateway.is_active(&token));
        gateway.verify(URI, "frank");
        assert_eq!(user(&gateway, "wiki", browser, changes), "edge:frank");
        assert_eq!(gateway.events("logout").len(), 2);
    }
}

#[test]
fn applications_with_other_authenticators_share_a_session_with_users_of_their_own() {
    let (gateway, browser) = (gateway(), &Browser::default());
    assert_eq!(user(&gateway, "typed", browser, &[]), "alice");
    gateway.verify(URI, "erin");
    // It is not on offer there, so it changes nothing.
    assert!(gateway.client("typed").knows(browser));
    assert_eq!(user(&gateway, "edge", browser, &[]), "edge:erin");
    assert!(gateway.events("logout").is_empty());
}

#[test]
fn an_application_keeps_the_user_that_it_asked_for_on_top_of_a_verified_one() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.verify(URI, "erin");
    assert_eq!(user(&gateway, "wiki", browser, &[]), "edge:erin");
    assert_eq!(user(&gateway, "wiki", browser, &[("acr_values", "typed")]), "alice");
    let sign_ins = gateway.events("sign_in").len();
    assert_eq!(user(&gateway, "wiki", browser, &[]), "alice");
    assert_eq!(user(&gateway, "wiki", browser, &[("acr_values", "edge")]), "edge:erin");
    // The password is the later sign-in, but the application has Erin by now.
    gateway.verify(URI, "");
    assert_eq!(user(&gateway, "wiki", browser, &[]), "edge:erin");
    assert_eq!(gateway.events("sign_in").len(), sign_ins);
    assert!(gateway.events("logout").is_empty());
}

#[test]
fn a_verified_user_signs_in_anew_only_when_what_envoy_says_has_changed() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.verify(URI, "erin");
    gateway.verify(DNS, "erins.laptop");
    for (name, sign_ins) in [("Erin", 2), ("Erin", 2), ("Erin E.", 4)] {
        gateway.verify(NAME, name);
        assert_eq!(claims_of(&gateway.tokens("wiki", browser, &[]).get("id_token"))["name"], name);
        assert_eq!(gateway.events("sign_in").len(), sign_ins);
    }
    // One authenticator has one name for a person.
    gateway.verify(DNS, "franks.laptop");
    assert_eq!(user(&gateway, "wiki", browser, &[]), "edge:erin");
    assert_eq!(gateway.events("logout").len(), 1);
}

#[test]
fn a_verified_user_steps_up_once_and_enrols_however_old_the_session() {
    let (gateway, browser, mfa) = (gateway(), &Browser::default(), &[("acr_values", "mfa")]);
    gateway.verify(URI, "erin");
    user(&gateway, "edge", browser, &[]);
    gateway.wait(20 * MINUTE);
    let offer = gateway.arrive("", "edge", browser, mfa);
    gateway.press(browser, &offer, &[("code", &gateway.code_of(offer.offered_app()))]).ok();
    gateway.arrive("", "edge", browser, mfa).get("code");
}

#[test]
fn a_step_up_starts_over_if_envoy_has_come_to_verify_someone_else() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.verify(URI, "erin");
    user(&gateway, "edge", browser, &[]);
    let offer = gateway.arrive("", "edge", browser, &[("acr_values", "mfa")]);
    gateway.verify(URI, "frank");
    gateway.press(browser, &offer, &[("code", &gateway.code_of(offer.offered_app()))]);
    assert!(gateway.services.factors.borrow().is_empty());
}

#[test]
fn a_guards_cookie_counts_only_beside_its_own_user() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.enter(browser, SITE).ok();
    gateway.verify(URI, "erin");
    assert_eq!(at_guard(&gateway, browser), None);
    assert_eq!(gateway.open(browser, &format!("{SITE}.oidc/userinfo")).status(), 401);
    assert_eq!(gateway.enter(browser, SITE).json()["x-user"], "edge:erin");

    // Its own user takes no look at the session, and so nothing more to remember.
    assert_eq!(at_guard(&gateway, browser).unwrap(), "edge:erin");
    gateway.verify(DNS, "erins.laptop");
    assert_eq!(at_guard(&gateway, browser).unwrap(), "edge:erin");
    gateway.wait(MOMENT);
    user(&gateway, "wiki", browser, &[("acr_values", "mesh")]);
    gateway.verify(DNS, "franks.laptop");
    assert_eq!(at_guard(&gateway, browser), None);
}

#[test]
fn a_guards_cookie_counts_beside_a_name_that_came_in_one_request_with_its_user() {
    // Either may have been the one that was signed in.
    for is_guard_first in [true, false] {
        let (gateway, browser) = (gateway(), &Browser::default());
        if is_guard_first {
            gateway.verify(DNS, "laptop");
            gateway.enter(browser, SITE).ok();
        }
        gateway.verify(URI, "erin");
        gateway.verify(DNS, "laptop");
        user(&gateway, "edge", browser, &[]);
        gateway.verify(URI, if is_guard_first { "erin" } else { "" });
        gateway.verify(DNS, if is_guard_first { "" } else { "laptop" });
        if !is_guard_first {
            gateway.verify(URI, "erin");
            gateway.enter(browser, SITE).ok();
            gateway.verify(URI, "");
        }
        assert!(at_guard(&gateway, browser).is_some());
        gateway.verify(DNS, "another");
        gateway.verify(URI, "");
        assert_eq!(at_guard(&gateway, browser), None);
    }
}

#[test]
fn a_browser_that_comes_back_as_someone_else_than_set_out_is_told_so() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.verify(URI, "erin");
    let away = gateway.open(browser, SITE);
    gateway.verify(URI, "");
    let page = gateway.follow_as("alice", browser, away);
    assert!(page.cause().contains("names another user"), "{}", page.cause());
    assert!(!page.body().contains("select_account"));
}

#[test]
fn a_second_try_remembers_whom_envoy_had_verified() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.enter(browser, SITE).ok();
    gateway.verify(URI, "erin");
    let state = gateway.open(browser, SITE).get("state");
    gateway.verify(URI, "");
    let retry = gateway.open(browser, &format!("{SITE}.oidc/callback?state={state}"));
    retry.get("code_challenge");
    assert!(gateway.follow_as("alice", browser, retry).cause().contains("names another user"));
}

#[test]
fn a_guard_with_only_envoys_word_offers_no_other_account() {
    let gateway = Gateway::new(&format!(
        "authenticators: [{{id: edge, type: envoy, subject: {URI}}}]
rps: [{{client_id: site, access_token_claims: {{role: viewer}}}}]
guards: [{{hosts: site.example.com, client_id: site, required_claims: {}}}]",
        json!({"role": "admin"})
    ));
    let browser = &Browser::default();
    gateway.verify(URI, "erin");
    assert_eq!(gateway.enter(browser, SITE).status(), 403);
    gateway.verify(URI, "");
    assert!(!gateway.open(browser, SITE).body().contains("select_account"));
}
