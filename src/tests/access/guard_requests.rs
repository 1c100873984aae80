//! One request at a guard: what it is taken for, and what its upstream gets.

use serde_json::json;

use super::gateway::{Gateway, NAVIGATION, Pairs, claims_of};
use crate::base::crypto::sha256;
use crate::base::encoding::base64url;
use crate::base::host::Host;
use crate::base::id::Id;
use crate::tests::support::{Answer, Browser, keys};

const API: &str = "https://site.example.com/";
const RPS: &str = "
rps:
  - {client_id: site, allowed_origins: 'https://friend.example'}
  - client_id: job
    client_secret: secret
    grant_types: client_credentials
    resources: 'https://site.example.com/'";

/// A guard with `more` settings, and a browser that has passed it.
fn guarded(more: &str) -> (Gateway, Browser) {
    let guard = format!(
        "{{hosts: [site.example.com, named.test, '*'], client_id: site, \
         headers: {{x-user: '${{claims.sub}}'}}, {more}}}"
    );
    let (gateway, browser) =
        (Gateway::new(&format!("{RPS}\nguards: [{guard}]")), Browser::default());
    assert_eq!(gateway.enter(&browser, "site.example.com/").json()["x-user"], "alice");
    (gateway, browser)
}

fn anonymous(gateway: &Gateway, line: &str, headers: Pairs) -> Answer {
    gateway.ask(&Browser::default(), line, headers)
}

#[test]
fn only_a_navigation_is_sent_to_sign_in() {
    const DOCUMENT: (&str, &str) =
        ("accept", "text/html,application/xhtml+xml,application/xml;q=0.9");
    let (html, json, secure) = (
        ("accept", "text/html"),
        ("accept", "application/json"),
        ("upgrade-insecure-requests", "1"),
    );
    let mode = |mode| ("sec-fetch-mode", mode);
    let (gateway, _) = guarded("");
    for (method, headers, is_page, is_sent) in [
        ("GET", &[mode("navigate")][..], true, true),
        ("POST", &[mode("navigate")], true, false),
        ("GET", &[mode("navigate"), ("upgrade", "websocket")], true, false),
        ("GET", &[mode("same-origin"), DOCUMENT], true, true),
        ("GET", &[mode("same-origin"), html], false, false),
        ("GET", &[mode("cors"), html, secure], true, true),
        ("GET", &[mode("cors"), json, secure], false, false),
        ("GET", &[html], true, true),
        ("GET", &[json], false, false),
        ("POST", &[html], false, false),
    ] {
        let answer = anonymous(&gateway, &format!("{method} site.example.com/"), headers);
        assert_eq!(answer.status(), if is_sent { 303 } else { 401 }, "{method} {headers:?}");
        assert_eq!(answer.json().is_null(), is_page, "{method} {headers:?}");
    }
}

#[test]
fn a_cookie_does_nothing_harmful_for_another_origin() {
    let (gateway, browser) = guarded("");
    let (site, origin) = (|site| ("sec-fetch-site", site), |origin| ("origin", origin));
    let foreign = origin("https://evil.example");
    for (method, headers, passes) in [
        ("POST", &[][..], true),
        ("POST", &[site("same-origin")], true),
        ("POST", &[origin("https://site.example.com")], true),
        ("POST", &[site("cross-site"), origin("https://friend.example")], true),
        ("POST", &[site("same-site")], false),
        ("POST", &[foreign], false),
        ("GET", &[foreign], true),
        ("GET", &[foreign, ("upgrade", "websocket")], false),
        ("GET", &[foreign, ("x-http-method-override", "DELETE")], false),
    ] {
        let status =
            gateway.ask(&browser, &format!("{method} site.example.com/"), headers).status();
        assert_eq!(status, if passes { 200 } else { 403 }, "{method} {headers:?}");
    }
    let denial = gateway.events("denial").pop().unwrap();
    let session = &gateway.events("sign_in")[0]["sid"];
    assert_eq!([&denial["client_id"], &denial["subject"]], ["site", "alice"]);
    assert_eq!(&denial["sid"], session);
}

#[test]
fn a_public_rule_opens_only_its_methods() {
    let (gateway, _) = guarded(
        "rules: [{path: /read, methods: GET, public: true}, {path: /put, methods: PUT, public: true}]",
    );
    for (line, status) in [
        ("GET site.example.com/read", 200),
        ("HEAD site.example.com/read", 200),
        ("POST site.example.com/read", 401),
        ("GET site.example.com/read?a=1&_method=POST", 400),
        ("PUT site.example.com/put", 200),
        ("HEAD site.example.com/put", 401),
    ] {
        assert_eq!(anonymous(&gateway, line, &[]).status(), status, "{line}");
    }
}

#[test]
fn only_a_plain_preflight_passes_as_one() {
    let (origin, method) =
        (("origin", "https://a.example"), ("access-control-request-method", "PUT"));
    for is_allowed in [true, false] {
        let (gateway, _) = guarded(&format!("allow_preflight: {is_allowed}"));
        for (verb, headers, is_plain) in [
            ("OPTIONS", &[origin, method][..], true),
            ("GET", &[origin, method], false),
            ("OPTIONS", &[origin], false),
            ("OPTIONS", &[method], false),
            ("OPTIONS", &[origin, method, ("upgrade", "h2c")], false),
            ("OPTIONS", &[origin, method, ("x-http-method", "PUT")], false),
        ] {
            let status =
                anonymous(&gateway, &format!("{verb} site.example.com/"), headers).status();
            assert_eq!(status == 200, is_allowed && is_plain, "{verb} {headers:?}");
        }
    }
}

#[test]
fn the_upstream_gets_nothing_that_could_pass_for_an_identity() {
    let (gateway, browser) = guarded("rules: [{path: /open, public: true}]");
    let sent = [
        ("x_user", "root"),
        ("x-original-url", "/admin"),
        ("connection", "keep-alive"),
        ("cookie", "a=1;; b=2"),
    ];
    let arrived = gateway.ask(&browser, "GET site.example.com/open", &sent).json();
    assert_eq!(arrived, json!({"connection": "keep-alive", "cookie": "a=1; b=2"}));
    let upgrade = [("upgrade", "websocket"), ("connection", "upgrade, x-user")];
    let arrived = gateway.ask(&browser, "GET site.example.com/", &upgrade).json();
    assert_eq!(
        arrived,
        json!({"upgrade": "websocket", "connection": "upgrade", "x-user": "alice"})
    );
}

#[test]
fn forward_token_decides_which_authorization_arrives() {
    for (setting, basic, bearer) in
        [("none", true, false), ("original", true, true), ("jwt", false, false)]
    {
        let (gateway, browser) =
            guarded(&format!("forward_token: {setting}, rules: [{{path: /open, public: true}}]"));
        for (sent, arrives) in [("Basic YTpi", basic), ("Bearer own", bearer)] {
            let answer =
                gateway.ask(&browser, "GET site.example.com/open", &[("authorization", sent)]);
            assert_eq!(answer.json()["authorization"] == sent, arrives, "{setting}: {sent}");
        }
        // With no resource, a token can only be the application's own.
        let answer =
            gateway.ask(&browser, "GET site.example.com/", &[("authorization", "Bearer own")]);
        assert_eq!(answer.status(), if setting == "original" { 200 } else { 401 });
    }
    let (gateway, browser) = guarded("forward_token: jwt");
    let arrived = gateway.ask(&browser, "GET site.example.com/", &[]).get("authorization");
    assert_eq!(claims_of(&arrived)["aud"], "site");
}

#[test]
fn an_identity_may_take_max_identity_size_and_no_more() {
    // 6 bytes are the header's name.
    for (length, status) in [(200, 200), (1018, 200), (1019, 403)] {
        let gateway = Gateway::new(&format!(
            "rps: [{{client_id: site}}]\nguards: [{{hosts: site.example.com, client_id: site, \
             max_identity_size: 1KiB, headers: {{x-long: {}}}}}]",
            "a".repeat(length)
        ));
        assert_eq!(gateway.enter(&Browser::default(), "site.example.com/").status(), status);
    }
}

#[test]
fn a_proof_counts_only_for_a_host_that_the_operator_has_named() {
    let (gateway, _) = guarded(&format!("resource: '{API}'"));
    let job = gateway.client("job");
    let plain = job.machine_token(&[("resource", API)]);
    let bearer = format!("Bearer {}", plain.send().get("access_token"));
    let token = plain.header("dpop", &job.proof()).send().get("access_token");
    for (host, status) in [("site.example.com", 200), ("named.test", 200), ("other.test", 401)] {
        let proof = keys::dpop_proof(&json!({
            "htm": "GET",
            "htu": format!("https://{host}/"),
            "iat": gateway.host.now().secs(),
            "jti": Id::random(&gateway.host).unwrap(),
            "ath": base64url(sha256(&token)),
        }));
        let (line, bound) = (&format!("GET {host}/"), format!("DPoP {token}"));
        let answer = anonymous(&gateway, line, &[("authorization", &bound), ("dpop", &proof)]);
        assert_eq!(answer.status(), status, "{host}");
        assert_eq!(anonymous(&gateway, line, &[("authorization", &bearer)]).status(), 200);
    }
    let unbound = bearer.replace("Bearer", "DPoP");
    let answer = anonymous(&gateway, "GET other.test/", &[("authorization", &unbound)]);
    assert_eq!(answer.outcome(), "invalid_token");
}

#[test]
fn an_https_resource_has_https_urls_though_the_issuer_has_none() {
    let gateway = Gateway::new(&format!(
        "issuer: http://localhost/oidc{RPS}\nguards: [{{hosts: [site.example.com, a.test], resource: '{API}'}}]"
    ));
    for origin in ["https://site.example.com", "http://a.test"] {
        let answer =
            anonymous(&gateway, &format!("GET {}/", origin.split("//").last().unwrap()), &[]);
        let challenge = answer.headers("www-authenticate").next().unwrap();
        assert!(challenge.contains(&format!("resource_metadata=\"{origin}/")), "{challenge}");
    }
    let metadata = "GET site.example.com/.well-known/oauth-protected-resource";
    assert_eq!(anonymous(&gateway, metadata, &[]).json()["resource"], API);
}

#[test]
fn a_guards_own_paths_take_their_own_methods() {
    let (gateway, browser) = guarded("");
    let ask = |method, path| {
        gateway.ask(&browser, &format!("{method} site.example.com/.oidc/{path}"), NAVIGATION)
    };
    assert_eq!(ask("GET", "userinfo").json()["name"], "Alice Liddell");
    assert_eq!([ask("HEAD", "logout").status(), ask("HEAD", "callback").status()], [200, 200]);
    assert_eq!(ask("PUT", "logout").headers("allow").next(), Some("GET, POST, HEAD"));
    assert_eq!(ask("PUT", "callback").headers("allow").next(), Some("GET, HEAD"));
    assert!(gateway.events("logout").is_empty());
}
