//! Token exchange, and the `jwt-bearer` grant.

use serde_json::{Value, json};

use super::gateway::{FACTORS, Gateway, Pairs};
use crate::base::encoding::base64url;
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::worker::block_on;
use crate::config::GrantType;
use crate::oauth::tokens::ActiveToken;
use crate::tests::support::{Answer, Browser, MINUTE, MOMENT};

const ISSUER: &str = "https://id.example.com/oidc";
const ORDERS: &str = "https://orders.example/";
const STOCK: &str = "https://stock.example/";

fn settings(wiki: &str, relay: &str) -> String {
    format!(
        "{FACTORS}
rps:
  - {{client_id: wiki, client_secret: secret, resources: '{ORDERS}', scopes: [openid, read, offline_access], {wiki}}}
  - client_id: relay
    client_secret: secret
    scopes: [openid, read, write, admin, offline_access]
    resources: ['{ORDERS}', '{STOCK}']
    accepted_issuers: corp
    token_exchange: {{from_audiences: ['{ORDERS}', {relay}], added_scopes: write}}"
    )
}

fn exchange(gateway: &Gateway, token: &str, kind: &str, more: Pairs) -> Answer {
    let kind = format!("urn:ietf:params:oauth:token-type:{kind}");
    let form = [("subject_token", token), ("subject_token_type", &kind), ("resource", ORDERS)];
    gateway.client("relay").grant(GrantType::TokenExchange, &[&form, more].concat()).send()
}

fn assert_user(gateway: &Gateway, kind: &str, claims: Value, more: Pairs) -> Answer {
    let jwt = gateway.partners_jwt(json!({"typ": kind}), claims);
    gateway
        .client("relay")
        .grant(GrantType::JwtBearer, &[&[("assertion", &*jwt)], more].concat())
        .send()
}

fn alices_token(gateway: &Gateway, browser: &Browser, resource: &str) -> String {
    let asked = [("resource", resource), ("scope", "openid read offline_access")];
    gateway.tokens("wiki", browser, &asked).get("access_token")
}

#[test]
fn an_exchange_takes_an_access_token_and_gives_one() {
    for is_jwt in [true, false] {
        let gateway = Gateway::new(&settings(&format!("use_jwt_access_tokens: {is_jwt}"), ""));
        let token = alices_token(&gateway, &Browser::default(), ORDERS);
        let wanted = |kind| ("requested_token_type", kind);
        for (kind, more, is_taken) in [
            ("access_token", &[wanted("urn:ietf:params:oauth:token-type:access_token")][..], true),
            ("access_token", &[wanted("urn:ietf:params:oauth:token-type:jwt")], false),
            ("access_token", &[("actor_token", "x")], false),
            ("access_token", &[("actor_token_type", "x")], false),
            ("jwt", &[], is_jwt),
            ("id_token", &[], false),
        ] {
            assert_eq!(exchange(&gateway, &token, kind, more).is_ok(), is_taken, "{kind} {more:?}");
        }
        let answer = exchange(&gateway, &token, "access_token", &[]);
        assert_eq!(
            [answer.get("scope"), answer.get("issued_token_type")],
            ["openid read", "urn:ietf:params:oauth:token-type:access_token"]
        );
        assert_eq!(answer.find("id_token"), None);
    }
}

#[test]
fn an_exchanged_token_keeps_its_user_and_ends_with_its_original() {
    let (gateway, browser) =
        (Gateway::new(&settings("access_token_claims: {sub: al}", "")), &Browser::default());
    gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send().ok();
    gateway.wait(MOMENT);
    gateway.enrol(browser);
    let original = alices_token(&gateway, browser, ORDERS);
    let mut token = original.clone();
    for _ in 0..5 {
        token = exchange(&gateway, &token, "access_token", &[]).get("access_token");
    }
    let claims = gateway.introspect(&token);
    assert_eq!([&claims["sub"], &claims["act"]["act"]["sub"]], ["al", "relay"]);
    assert_eq!(claims["sid"], gateway.introspect(&original)["sid"]);
    let request = Request::default();
    let cx = gateway.cx(&request);
    let noted =
        |token| block_on(ActiveToken::find(&cx, token)).unwrap().unwrap().grant.unwrap().cut_off;
    assert!(noted(&token) == noted(&original));
    assert!(exchange(&gateway, &token, "access_token", &[]).cause().contains("five times"));
    gateway.client("wiki").revoke(&original).send().ok();
    assert!(!gateway.is_active(&token));
}

#[test]
fn an_exchange_keeps_the_second_factor_and_the_offline_access_of_the_original() {
    let with_mfa = settings("", "")
        .replace("    accepted_issuers", "    require_mfa: true\n    accepted_issuers");
    let (gateway, browser) = (Gateway::new(&with_mfa), &Browser::default());
    gateway.enrol(browser);
    let mut token = alices_token(&gateway, browser, ORDERS);
    for _ in 0..2 {
        token = exchange(&gateway, &token, "access_token", &[]).get("access_token");
    }
    let wiki = gateway.client("wiki");
    wiki.log_out(&wiki.sign_in(browser).get("id_token")).via(browser).send().ok();
    assert!(gateway.is_active(&token));

    assert_user(&gateway, "JWT", json!({"amr": ["mfa"]}), &[]).ok();
    assert!(assert_user(&gateway, "JWT", json!({}), &[]).cause().contains("counts_as_mfa"));
}

#[test]
fn a_token_for_no_resource_is_exchanged_only_where_the_issuer_is_listed() {
    let root = "https://id.example.com";
    for (listed, is_a_resource, is_taken) in [
        ("", false, false),
        ("'https://id.example.com'", true, true),
        ("'https://id.example.com/'", false, true),
        ("'https://id.example.com/'", true, false),
    ] {
        let settings =
            settings("", listed).replace(STOCK, if is_a_resource { root } else { STOCK });
        let gateway = Gateway::new(&format!("issuer: {root}\n{settings}"));
        let answer = exchange(
            &gateway,
            &alices_token(&gateway, &Browser::default(), ""),
            "access_token",
            &[],
        );
        assert_eq!(answer.cause().contains("it is for no resource"), !is_taken, "{listed}");
        assert_eq!(answer.is_ok(), is_taken);
    }
}

#[test]
fn a_refused_scope_is_told_which_rule_refuses_it() {
    let gateway = Gateway::new(&settings("", ""));
    let own = alices_token(&gateway, &Browser::default(), ORDERS);
    let foreign = |scope| gateway.partners_jwt(json!({}), json!({"scope": scope}));
    for (token, asked, why) in [
        (&own, "write", ""),
        (&own, "admin", "nor among added_scopes"),
        (&own, "other", "not among this client's scopes"),
        (&foreign("read"), "read", ""),
        (&foreign("read"), "write", "cannot widen"),
        (&foreign("read"), "admin", "nor among added_scopes"),
    ] {
        let answer = exchange(&gateway, token, "access_token", &[("scope", asked)]);
        assert!(
            answer.cause().contains(why) && answer.is_ok() == why.is_empty(),
            "{asked}: {}",
            answer.cause()
        );
    }
}

#[test]
fn another_issuers_jwt_must_name_a_user_for_this_client() {
    let gateway = Gateway::new(&settings("", ""));
    for (claims, is_taken) in [
        (json!({"azp": "app", "act": {"sub": "first"}}), true),
        (json!({"client_id": "carol"}), false),
        (json!({"sub": "app@clients", "azp": "app"}), false),
        (json!({"azp": "app", "preferred_username": "service-account-app"}), false),
        (json!({"clientHost": "192.0.2.1"}), false),
        (json!({"idtyp": "app"}), false),
        (json!({"gty": "client-credentials"}), false),
        (json!({"cnf": {"jkt": "another"}}), false),
        (json!({"cnf": {"unknown": "kind"}}), false),
        (json!({"cnf": {"x5t#S256": base64url([0xab; 32])}}), true),
        (json!({"may_act": {"sub": "relay"}}), true),
        (json!({"may_act": {"sub": "another", "client_id": "another"}}), false),
    ] {
        let answer =
            exchange(&gateway, &gateway.partners_jwt(json!({}), claims.clone()), "jwt", &[]);
        assert_eq!(answer.is_ok(), is_taken, "{claims}");
        let token = answer.find("access_token");
        assert!(
            token.is_none_or(|token| gateway.introspect(&token)["act"]["act"] == claims["act"])
        );
    }
    let access_token = gateway.partners_jwt(json!({"typ": "at+jwt"}), json!({}));
    assert_eq!(
        ["jwt", "id_token"].map(|kind| exchange(&gateway, &access_token, kind, &[]).is_ok()),
        [true, false]
    );
}

#[test]
fn a_token_ends_with_the_issuer_that_named_its_user() {
    let issuers = |id, url| {
        let issuer =
            format!("{{id: {id}, issuer: '{url}', cluster: partner, subject: '${{item.mail}}'}}");
        format!("trusted_issuers: [{issuer}]\n{}", settings("", "").replace("corp", id))
    };
    let mut gateway = Gateway::new(&issuers("corp", "https://partner.example"));
    let token = assert_user(&gateway, "JWT", json!({"mail": "c@a.test"}), &[]).get("access_token");
    assert_eq!(gateway.introspect(&token)["sub"], "c@a.test");
    for (id, url) in [("renamed", "https://partner.example"), ("corp", "https://other.example")] {
        gateway.change(&issuers(id, url));
        assert!(!gateway.is_active(&token), "{id} {url}");
    }
}

#[test]
fn a_jwt_gives_no_token_in_its_last_second_or_for_over_an_hour() {
    let gateway = Gateway::new(&settings("", ""));
    let now = gateway.host.now().secs();
    let ends_now = gateway.partners_jwt(json!({}), json!({"exp": now}));
    assert!(exchange(&gateway, &ends_now, "jwt", &[]).cause().contains("has expired"));
    for (life, is_taken) in [(61 * MINUTE.as_secs(), true), (61 * MINUTE.as_secs() + 1, false)] {
        assert_eq!(assert_user(&gateway, "JWT", json!({"exp": now + life}), &[]).is_ok(), is_taken);
    }
}

#[test]
fn an_identity_assertion_grant_is_for_one_client_this_issuer_and_its_resources() {
    let gateway = Gateway::new(&settings("", ""));
    for (changes, asked, given) in [
        (json!({}), ORDERS, Some(ORDERS)),
        (json!({"client_id": "wiki"}), ORDERS, None),
        (json!({"jti": null}), ORDERS, None),
        (json!({"aud": [ISSUER, "another"]}), ORDERS, None),
        (json!({"aud": format!("{ISSUER}/token")}), ORDERS, None),
        (json!({"resource": STOCK}), "", Some(STOCK)),
        (json!({"resource": STOCK}), ORDERS, None),
        (json!({"resource": "https://other.example/"}), "", None),
    ] {
        let mut claims = json!({"client_id": "relay", "jti": "1"});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let answer = assert_user(&gateway, "oauth-id-jag+jwt", claims, &[("resource", asked)]);
        assert_eq!(
            (answer.find("resource").as_deref(), answer.is_ok()),
            (given, given.is_some()),
            "{changes}"
        );
    }
}
