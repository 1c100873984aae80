//! A browser's way through a guard: out, back, and the renewal of its grant.

use serde_json::json;

use super::gateway::{FACTORS, Gateway, PARTNER};
use crate::base::host::Host;
use crate::base::http::with_query;
use crate::tests::support::{Answer, Browser, HOUR, MINUTE, MOMENT};

const SITE: &str = "https://site.example.com/";

fn settings(rp: &str, guard: &str) -> String {
    format!(
        "{FACTORS}
rps: [{{client_id: wiki, client_secret: secret}}, {{client_id: site, {rp}}}]
guards: [{{hosts: site.example.com, client_id: site, {guard}}}]"
    )
}

/// The request at the provider, and the callback that this leads to.
fn set_out(gateway: &Gateway, browser: &Browser, url: &str) -> (Answer, String) {
    let away = gateway.open(browser, url);
    let back = gateway.open(browser, away.0.location().unwrap());
    let callback = back.0.location().unwrap().to_owned();
    (away, callback)
}

fn with_session(rp: &str, guard: &str) -> (Gateway, Browser) {
    let (gateway, browser) = (Gateway::new(&settings(rp, guard)), Browser::default());
    gateway.client("wiki").sign_in(&browser);
    (gateway, browser)
}

fn is_sent_to_sign_in(answer: &Answer) -> bool {
    answer.0.location().is_some_and(|url| url.contains("/authorize?"))
}

#[test]
fn a_browser_returns_to_as_much_of_its_url_as_fits() {
    let long = "x".repeat(5000);
    for (asked, kept) in [("a?b".to_owned(), "a?b"), (format!("a?{long}"), "a"), (long, "")] {
        let (gateway, browser) = with_session("", "");
        let (_, callback) = set_out(&gateway, &browser, &format!("{SITE}{asked}"));
        assert_eq!(gateway.open(&browser, &callback).0.location(), Some(&*format!("{SITE}{kept}")));
    }
}

#[test]
fn a_callback_works_for_30_minutes_in_its_own_browser_and_starts_over_once() {
    for (age, is_own) in [(30 * MINUTE - MOMENT, true), (30 * MINUTE, true), (MOMENT, false)] {
        let (gateway, browser) = with_session("", "");
        let away = gateway.open(&browser, SITE);
        gateway.wait(age);
        let back = gateway.open(&browser, away.0.location().unwrap());
        let finisher = if is_own { browser } else { Browser::default() };
        let answer = gateway.open(&finisher, back.0.location().unwrap());
        if is_own && age < 30 * MINUTE {
            assert_eq!(answer.0.location(), Some(SITE));
            continue;
        }
        assert!(is_sent_to_sign_in(&answer));
        let again = format!("{SITE}.oidc/callback?state={}", answer.get("state"));
        assert_eq!(gateway.open(&finisher, &again).outcome(), "invalid_request");
    }
}

#[test]
fn a_callback_takes_only_the_unused_code_of_its_own_request() {
    let (gateway, browser) = with_session("", "");
    let [(first, callback), (second, _)] = [(); 2].map(|()| set_out(&gateway, &browser, SITE));
    let crossed = callback.replace(&first.get("state"), &second.get("state"));
    assert!(is_sent_to_sign_in(&gateway.open(&browser, &crossed)));
    let without_cookie = browser.clone();
    // The second is a reload.
    for _ in 0..2 {
        assert_eq!(gateway.open(&browser, &callback).0.location(), Some(SITE));
    }
    assert!(is_sent_to_sign_in(&gateway.open(&without_cookie, &callback)));
}

#[test]
fn a_cookie_with_no_factor_does_not_finish_a_way_that_set_out_for_one() {
    let (gateway, browser) = with_session("", "rules: [{path: /pay, require_mfa: true}]");
    gateway.enter(&browser, SITE).ok();
    let state = gateway.open(&browser, &format!("{SITE}pay")).get("state");
    let answer = gateway.open(&browser, &format!("{SITE}.oidc/callback?state={state}"));
    assert_eq!(answer.get("acr_values"), "mfa");
}

#[test]
fn only_a_refusal_of_the_user_offers_another_account() {
    let (gateway, browser) = with_session("", "");
    for (error, status) in
        [("access_denied", 403), ("temporarily_unavailable", 503), ("other", 400)]
    {
        let state = gateway.open(&browser, SITE).get("state");
        let url =
            with_query(&format!("{SITE}.oidc/callback"), &[("state", &state), ("error", error)]);
        let page = gateway.open(&browser, &url);
        let links = page.all_between("href=\"", "\"");
        let is_offered =
            links.iter().any(|url| url.contains("/authorize?") && url.ends_with("select_account"));
        assert_eq!((page.status(), is_offered), (status, status == 403), "{error}");
    }
}

#[test]
fn a_guard_asks_for_its_rules_scopes_but_never_for_offline_access() {
    let rules = "rules: [{path: /a, scopes: a}, {path: /b, scopes: offline_access}]";
    let (gateway, browser) = with_session("scopes: [openid, a, offline_access]", rules);
    assert_eq!(gateway.open(&browser, SITE).get("scope"), "openid a");
    gateway.enter(&browser, &format!("{SITE}a")).ok();
    assert_eq!(
        gateway.events("authorization").len(),
        2,
        "one is the wiki's, and none is a renewal"
    );
}

#[test]
fn scopes_that_do_not_fit_in_the_request_are_added_at_the_callback() {
    // 2 KiB always fit beside a short URL. A long one leaves less.
    for (scope_length, path_length, fits) in
        [(2041, 0, true), (2042, 0, false), (1500, 4000, true), (2041, 4090, false)]
    {
        let scope = "s".repeat(scope_length);
        let (gateway, browser) =
            with_session(&format!("scopes: [openid, {scope}]"), &format!("scopes: {scope}"));
        let url = format!("{SITE}{}", "p".repeat(path_length));
        assert_eq!(gateway.open(&browser, &url).get("scope") != "openid", fits, "{scope_length}");
        assert_eq!(gateway.enter(&browser, &url).status(), 200);
    }
}

#[test]
fn a_renewal_brings_new_claims_and_scopes_and_keeps_the_sign_in() {
    const RP: &str = "scopes: [openid, a], authorization: {pipe_id: roles}, \
        access_token_claims: {role: '${exports.role}'}";
    const GUARD: &str = "headers: {x-role: '${claims.role}', x-at: '${claims.auth_time}', \
        x-acr: '${claims.acr}'}, \
        rules: [{path: /pay, require_mfa: true}";
    let (mut gateway, browser) = with_session(RP, &format!("{GUARD}]"));
    let (_, callback) = set_out(&gateway, &browser, SITE);
    gateway.open(&browser, &callback);
    let before = gateway.enter(&browser, SITE).json();
    gateway.wait(MINUTE);
    gateway.enrol(&browser);
    gateway.change(&settings(RP, &format!("{GUARD}, {{path: /a, scopes: a}}]")));
    gateway.reply("/roles", json!({"role": "admin"}));
    gateway.wait(HOUR);

    let ask = |path| gateway.ask(&browser, &format!("GET {SITE}{path}"), &[]);
    assert_eq!(ask("a").json(), json!({"x-role": "admin", "x-at": before["x-at"]}));
    assert_eq!(ask("pay").outcome(), "insufficient_user_authentication");
}

#[test]
fn a_renewal_that_maps_the_user_to_another_sub_ends_the_grant() {
    let (gateway, browser) =
        with_session("pipe_id: profile, access_token_claims: {sub: '${item.mail}'}", "");
    gateway.enter(&browser, SITE).ok();
    gateway.reply("/profile", json!({"mail": "bob@example.com"}));
    gateway.wait(HOUR);
    assert_eq!(gateway.ask(&browser, &format!("GET {SITE}"), &[]).status(), 401);
}

#[test]
fn a_cookie_ends_when_its_sign_in_gives_way_to_a_weaker_one() {
    let (gateway, browser) = with_session("", "require_mfa: true");
    gateway.enrol(&browser);
    gateway.enter(&browser, SITE).ok();
    gateway.services.factors.take();
    gateway.arrive("alice", "wiki", &browser, &[("prompt", "login")]).get("code");
    assert_eq!(gateway.ask(&browser, &format!("GET {SITE}"), &[]).outcome(), "login_required");
}

#[test]
fn no_client_can_redeem_a_guards_code() {
    let (gateway, browser) = with_session("", "");
    let (_, callback) = set_out(&gateway, &browser, SITE);
    let code = callback.split("code=").nth(1).unwrap().split('&').next().unwrap();
    assert!(gateway.client("site").redeem(code).send().cause().contains("made for a guard"));
}

#[test]
fn a_renewal_does_not_make_the_code_good_again() {
    let (gateway, browser) = with_session("ttl: {access_token: 1m}", "");
    let (_, callback) = set_out(&gateway, &browser, SITE);
    let without_cookie = browser.clone();
    gateway.open(&browser, &callback);
    gateway.wait(2 * MINUTE);
    assert_eq!(gateway.open(&browser, SITE).status(), 200);
    assert!(is_sent_to_sign_in(&gateway.open(&without_cookie, &callback)));
}

#[test]
fn a_callback_has_the_pipes_judge_the_scopes_that_it_adds() {
    let (gateway, browser) =
        with_session("scopes: [openid, a], authorization: {pipe_id: roles}", "scopes: a");
    let edited = gateway.open(&browser, SITE).0.location().unwrap().replace("openid+a", "openid");
    let back = gateway.open(&browser, &edited);
    assert_eq!(gateway.input("/roles")["scope"], "openid");
    gateway.open(&browser, back.0.location().unwrap());
    assert_eq!(gateway.input("/roles")["scope"], "openid a");
}

#[test]
fn a_cookie_is_judged_by_what_the_upstream_said_at_the_latest_sign_in() {
    let with_partner = |more: &str| {
        let partner = PARTNER.replace('}', &format!(", {more}}}"));
        format!("authenticators: [{partner}]\n{}", settings("", ""))
    };
    let (mut gateway, browser) = (Gateway::new(&with_partner("")), &Browser::default());
    let back = gateway.come_back(browser, &gateway.enter(browser, SITE), json!({"team": "first"}));
    gateway.follow_as("", browser, back).ok();
    let away = gateway.arrive("", "wiki", browser, &[("prompt", "login")]);
    let now = gateway.host.now().secs();
    gateway.come_back(browser, &away, json!({"team": "latest", "auth_time": now})).ok();
    for (team, holds) in [("first", false), ("latest", true)] {
        gateway.change(&with_partner(&format!("required_claims: {{team: {team}}}")));
        assert_eq!(gateway.ask(browser, &format!("GET {SITE}"), &[]).is_ok(), holds, "{team}");
    }
}
