//! Sessions: their cookies, their applications, their consents, and how they are found and ended.

use serde_json::{Value, json};

use super::gateway::{Gateway, PARTNER, claims_of};
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::worker::block_on;
use crate::oauth::sessions::{self, Session};
use crate::tests::support::{Answer, Browser, DAY, HOUR, MOMENT, SECOND};

const TOLD: &str = "backchannel_logout_uri: 'https://app.example/backchannel', cluster: app";
const LOGIN: &[(&str, &str)] = &[("prompt", "login")];

pub fn log_out(gateway: &Gateway, browser: &Browser) -> Answer {
    let page = gateway.get("/logout", &[]).via(browser).send();
    if page.find("flow").is_some() {
        gateway.press(browser, &page, &[("confirm", "1")])
    } else {
        page
    }
}

pub fn upstream_logs_out(gateway: &Gateway, mut claims: Value) {
    claims["events"] = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
    (claims["aud"], claims["jti"]) = ("us".into(), json!(Id::random(&gateway.host).unwrap()));
    let token = gateway.partners_jwt(json!({"typ": "logout+jwt"}), claims);
    gateway.post("/login/partner/logout", &[("logout_token", &token)]).send().ok();
}

fn sid(tokens: &Answer) -> String {
    claims_of(&tokens.get("id_token"))["sid"].as_str().unwrap().to_owned()
}

#[test]
fn a_new_sign_in_keeps_the_session_and_replaces_its_cookie() {
    let (gateway, browser) = (Gateway::new("{}"), &Browser::default());
    let (wiki, first) = (gateway.client("wiki"), gateway.tokens("wiki", browser, &[]));
    let replaced = &browser.clone();
    assert_eq!(sid(&gateway.tokens("wiki", browser, LOGIN)), sid(&first));
    assert_eq!([wiki.knows(browser), wiki.knows(replaced)], [true, false]);
    log_out(&gateway, replaced);
    assert!(!wiki.knows(browser));
}

#[test]
fn a_logout_is_asked_about_only_while_there_is_something_to_end() {
    let (gateway, browser) = (Gateway::new("{}"), &Browser::default());
    let wiki = gateway.client("wiki");
    let token = wiki.sign_in(browser).get("refresh_token");
    gateway.wait(DAY);
    let (stale, cookies) = (&browser.clone(), browser.0.borrow().len());
    log_out(&gateway, browser);
    assert_eq!(browser.0.borrow().len(), cookies - 1);
    assert!(!wiki.refresh(&token).send().is_ok());
    assert_eq!(gateway.get("/logout", &[]).via(stale).send().find("flow"), None);
}

#[test]
fn another_users_sign_in_ends_the_session_and_loads_its_frames() {
    let gateway = Gateway::new(
        "rps: [{client_id: wiki, client_secret: secret, frontchannel_logout_uri: 'https://app.example/front'},
               {client_id: closed, required_claims: {no: one}, redirect_on_error: true}]",
    );
    for (client, outcome) in [("wiki", "ok"), ("closed", "access_denied")] {
        let browser = &Browser::default();
        let token = gateway.tokens("wiki", browser, &[]).get("access_token");
        let page = gateway.arrive("bob", client, browser, LOGIN);
        assert!(page.body().contains("https://app.example/front") && !gateway.is_active(&token));
        assert_eq!(page.outcome(), outcome);
    }
}

#[test]
fn each_user_that_an_application_has_had_has_a_sid_and_is_told_of_at_logout() {
    let gateway = Gateway::new(&format!(
        "rps: [{{client_id: wiki, client_secret: secret, pipe_id: profile, enable_refresh_token: false,
                 access_token_claims: {{sub: '${{item.mail}}', own: '${{session.id}}'}}, {TOLD}}},
               {{client_id: other, client_secret: secret, enable_refresh_token: false, {TOLD}}}]"
    ));
    let browser = &Browser::default();
    gateway.tokens("other", browser, &[]);
    let sign_in_as = |mail: usize| {
        gateway.reply("/profile", json!({"mail": mail.to_string()}));
        let tokens = gateway.tokens("wiki", browser, &[]);
        assert_eq!(gateway.introspect(&tokens.get("access_token"))["own"], sid(&tokens));
        sid(&tokens)
    };
    let sids = [0, 1, 0].map(sign_in_as);
    assert!(sids[0] != sids[1] && sids[0] == sids[2]);
    for mail in 2..10 {
        sign_in_as(mail);
    }
    log_out(&gateway, browser);
    assert_eq!(gateway.host.calls_to("/backchannel"), 1 + 8, "eight of the wiki's are remembered");
}

#[test]
fn a_logout_outlasts_a_grant_that_got_a_longer_life_than_the_sessions_first() {
    let lasting = |life| {
        format!(
            "rps: [{{client_id: wiki, client_secret: secret, ttl: {{refresh_token: {life}}},
        refresh_token_persist_pipe_id: persist, refresh_token_resolve_pipe_id: resolve}}]"
        )
    };
    let (mut gateway, browser) = (Gateway::new(&lasting("1d")), &Browser::default());
    gateway.tokens("wiki", browser, &[]);
    gateway.change(&lasting("30d"));
    let token = gateway.tokens("wiki", browser, &[]).get("refresh_token");
    gateway.change(&lasting("1d"));
    log_out(&gateway, browser);
    gateway.wait(10 * DAY);
    assert!(!gateway.client("wiki").refresh(&token).send().is_ok());
}

#[test]
fn a_late_logout_tells_the_applications_whose_grants_are_left() {
    let gateway = Gateway::new(&format!(
        "rps: [{{client_id: wiki, client_secret: secret, {TOLD}}}, {{client_id: spa, {TOLD}}},
               {{client_id: brief, ttl: {{refresh_token: 1h, access_token: 1m}}, {TOLD}}}]"
    ));
    let browser = &Browser::default();
    gateway.tokens("brief", browser, &[]);
    gateway.wait(2 * HOUR);
    let tokens = ["wiki", "spa", "wiki"].map(|client| gateway.tokens(client, browser, &[]));
    gateway.wait(DAY);
    log_out(&gateway, browser);
    assert_eq!(gateway.host.calls_to("/backchannel"), 2);
    let event = &gateway.events("token")[1];
    assert_eq!([&event["subject"], &event["sid"]], ["alice", &sid(&tokens[0])]);
}

#[test]
fn a_full_list_of_grants_ends_the_oldest_of_the_application_that_has_most() {
    let gateway = Gateway::new("rps: [{client_id: wiki, scopes: a}, {client_id: spa, scopes: a}]");
    let browser = &Browser::default();
    let token = |client| gateway.tokens(client, browser, &[("scope", "a")]).get("access_token");
    let mut tokens = vec![token("spa")];
    tokens.extend((1..limits::SESSION_GRANTS).map(|_| token("wiki")));
    for ended in 0..3 {
        let active: Vec<_> = tokens[..4].iter().map(|token| gateway.is_active(token)).collect();
        assert_eq!(active, [true, ended < 1, ended < 2, true]);
        token("wiki");
    }
}

#[test]
fn a_cut_off_finds_a_users_sessions_once_each_and_at_most_64() {
    let gateway = Gateway::new("{}");
    let cut_off = || {
        gateway.wait(MOMENT);
        let answer = gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send();
        gateway.wait(MOMENT);
        answer.json()["sessions"].as_u64().unwrap()
    };
    let (browser, wiki) = (&Browser::default(), gateway.client("wiki"));
    wiki.code(&Browser::default(), &[]);
    for _ in 0..limits::LISTED_SESSIONS {
        wiki.code(browser, LOGIN);
    }
    assert_eq!(cut_off(), 2);
    for _ in 0..=limits::LISTED_SESSIONS {
        wiki.code(&Browser::default(), &[]);
    }
    assert_eq!(cut_off(), 64);
}

#[test]
fn an_upstreams_logout_ends_the_sessions_that_it_names() {
    let gateway = Gateway::new(&format!("authenticators: [{PARTNER}]"));
    let wiki = gateway.client("wiki");
    let browsers = ["one", "two", "three"].map(|sid| {
        let browser = Browser::default();
        gateway
            .come_back(&browser, &wiki.authorize(&[]).via(&browser).send(), json!({"sid": sid}))
            .ok();
        browser
    });
    let known = || {
        browsers
            .each_ref()
            .map(|browser| wiki.authorize(&[]).via(browser).send().find("code").is_some())
    };
    upstream_logs_out(&gateway, json!({"sid": "two", "sub": null}));
    assert_eq!(known(), [true, false, true]);
    upstream_logs_out(&gateway, json!({}));
    assert_eq!(known(), [false; 3]);
}

#[test]
fn a_sign_in_stops_counting_when_its_authenticator_changes_its_type_or_its_users() {
    let password =
        |more| format!("authenticators: [{{id: way, type: password, pipe_id: passwords, {more}}}]");
    let by_envoy =
        "authenticators: [{id: way, type: envoy, subject: connection.uri_san_peer_certificate}]";
    let with_guard = |authenticators: &str| {
        format!(
            "{authenticators}
rps: [{{client_id: wiki, client_secret: secret}}, {{client_id: site}}]
guards: [{{hosts: site.example.com, client_id: site}}]"
        )
    };
    for after in [by_envoy, &password("subject_prefix: 'staff:'")] {
        let (mut gateway, browser) =
            (Gateway::new(&with_guard(&password(""))), &Browser::default());
        let token = gateway.tokens("wiki", browser, &[]).get("access_token");
        gateway.enter(browser, "site.example.com/").ok();
        gateway.change(&with_guard(after));
        assert!(!gateway.client("wiki").knows(browser) && !gateway.is_active(&token), "{after}");
        assert!(!gateway.ask(browser, "GET site.example.com/", &[]).is_ok());
    }
}

#[test]
fn a_use_is_noted_once_in_a_tenth_of_the_idle_time() {
    for (used_after, is_noted) in [(9 * SECOND, false), (10 * SECOND, true)] {
        let (gateway, browser) = (Gateway::new("ttl: {session_idle: 100s}"), &Browser::default());
        let wiki = gateway.client("wiki");
        wiki.code(browser, &[]);
        let end = gateway.host.now() + 100 * SECOND;
        gateway.wait(used_after);
        assert!(wiki.knows(browser));
        gateway.host.clock.set(end);
        assert_eq!(wiki.knows(browser), is_noted);
    }
}

#[test]
fn a_consent_is_remembered_until_the_user_denies_it() {
    let gateway =
        Gateway::new("rps: [{client_id: wiki, client_secret: secret, require_consent: true}]");
    let (wiki, browser) = (gateway.client("wiki"), &Browser::default());
    let ask = |scope| gateway.arrive("alice", "wiki", browser, &[("scope", scope)]);
    let open = ask("openid email");
    wiki.code(browser, &[("scope", "openid email")]);
    wiki.code(browser, &[("scope", "openid phone")]);
    let is_asked = |scope| ask(scope).find("code").is_none();
    assert_eq!(
        ["openid email", "openid phone", "openid address"].map(is_asked),
        [false, false, true]
    );
    assert_eq!(gateway.press(browser, &open, &[("decision", "deny")]).outcome(), "access_denied");
    assert_eq!(["openid email", "openid phone"].map(is_asked), [true, false]);
    let event = &gateway.events("consent")[0];
    assert_eq!(
        [&event["scope"], &event["redirect_uri"]],
        ["openid email", "https://app.example/callback"]
    );
}

#[test]
fn clients_that_register_anew_do_not_grow_a_session_for_ever() {
    let gateway = Gateway::new("registration: {dynamic: true}");
    let browser = &Browser::default();
    let size_after = |clients| {
        for _ in 0..clients {
            let id =
                gateway.register(json!({"token_endpoint_auth_method": "none"})).get("client_id");
            gateway.client(&id).code(browser, &[]);
        }
        let request = Request { headers: vec![browser.cookie_header()], ..Default::default() };
        let session = block_on(Session::current(&gateway.cx(&request)));
        session.unwrap().unwrap().participants.len()
    };
    assert_eq!([size_after(31), size_after(1), size_after(2)], [31, 32, 32]);
}

#[test]
fn a_sign_in_ends_at_its_applications_own_lifetime() {
    let gateway = Gateway::new("rps: [{client_id: wiki, ttl: {session: 1h}}, {client_id: longer}]");
    let (wiki, browser) = (gateway.client("wiki"), &Browser::default());
    wiki.code(browser, &[]);
    gateway.wait(HOUR - MOMENT);
    assert!(wiki.knows(browser));
    gateway.wait(MOMENT);
    assert!(!wiki.knows(browser) && gateway.client("longer").knows(browser));
}

#[test]
fn single_sign_on_at_an_application_that_has_the_user_leaves_the_session_as_it_is() {
    let gateway =
        Gateway::new("rps: [{client_id: wiki, access_token_claims: {sub: 'as-${subject}'}}]");
    let (wiki, browser) = (gateway.client("wiki"), &Browser::default());
    let key = sessions::key(Id::parse(&sid(&wiki.sign_in(browser))).unwrap());
    let stored = || {
        block_on(gateway.provider.runtime.store.get(&gateway.host, &key)).unwrap().unwrap().value
    };
    let before = stored();
    wiki.code(browser, &[]);
    assert_eq!(stored(), before);
}

#[test]
fn a_cut_off_whose_time_is_unknown_lets_its_user_sign_in_again() {
    let (mut gateway, browser) = (Gateway::new("ttl: {refresh_token: 900d}"), &Browser::default());
    gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send().ok();
    gateway.change("sealing_secrets: another sealing secret that is only for tests");
    gateway.client("wiki").code(browser, &[]);
    gateway.wait(HOUR);
    assert!(gateway.client("wiki").knows(browser));
}
