//! A user's codes and tokens, where the provider keeps them itself.

use serde_json::{Value, json};

use super::gateway::{Gateway, claims_of};
use crate::base::crypto::sha256;
use crate::base::encoding::base64url;
use crate::base::host::Host;
use crate::base::http::Method;
use crate::base::id::Id;
use crate::tests::support::{
    Answer, Browser, Client, DAY, Draft, HOUR, MINUTE, MOMENT, SECOND, VERIFIER, keys,
};

const API: &str = "https://api.example/";
const CERTIFICATE: &str = "connection.sha256_peer_certificate_digest";

fn rps(wiki: &str) -> String {
    format!("rps: [{{client_id: wiki, client_secret: secret, {wiki}}}, {{client_id: spa, {wiki}}}]")
}

fn signed_in(client: &str, settings: &str) -> (Gateway, Answer) {
    let gateway = Gateway::new(&rps(settings));
    let tokens = gateway.tokens(client, &Browser::default(), &[]);
    (gateway, tokens)
}

#[test]
fn a_code_needs_all_that_it_was_asked_for_with() {
    let gateway = Gateway::new(&rps(""));
    let (spa, browser) = (gateway.client("spa"), &Browser::default());
    for challenge in [("code_challenge_method", "plain"), ("code_challenge", "short")] {
        assert_eq!(spa.authorize(&[challenge]).send().outcome(), "invalid_request");
    }
    for verifier in [VERIFIER.trim_start_matches('d'), &VERIFIER.replace('-', "+")] {
        let challenge = base64url(sha256(verifier));
        let code = spa.code(browser, &[("code_challenge", &challenge)]);
        let form =
            [("grant_type", "authorization_code"), ("code", &code), ("code_verifier", verifier)];
        assert!(spa.post("/token", &form).send().cause().starts_with("code_verifier must be"));
        assert!(spa.redeem(&code).send().cause().contains("does not match"));
    }
}

#[test]
fn a_code_ends_with_the_settings_that_allowed_it() {
    let no_challenge = [("code_challenge", ""), ("code_challenge_method", ""), ("scope", "a")];
    for (after, why) in [
        ("scopes: a", ""),
        ("scopes: a, redirect_uri: 'https://app.example/other'", "no longer registered"),
        ("scopes: a, require_pkce: true", "must now use PKCE"),
        ("scopes: b", "none of the grant's scopes"),
    ] {
        let mut gateway = Gateway::new(&rps("scopes: a"));
        let code = gateway.client("wiki").code(&Browser::default(), &no_challenge);
        gateway.change(&rps(after));
        let uri = ("redirect_uri", "https://app.example/callback");
        let form = [("grant_type", "authorization_code"), ("code", &code), uri];
        let answer = gateway.client("wiki").post("/token", &form).send();
        assert!(answer.cause().contains(why) && answer.is_ok() == why.is_empty(), "{after}");
    }
}

#[test]
fn a_refresh_token_ends_with_the_settings_that_allowed_it() {
    let (mut gateway, tokens) = signed_in("wiki", "");
    let token = tokens.get("refresh_token");
    for (after, is_active) in
        [("", true), ("scopes: other", false), ("enable_refresh_token: false", false)]
    {
        gateway.change(&rps(after));
        let answer = gateway.client("wiki").post("/introspect", &[("token", &token)]).send();
        assert_eq!(answer.json()["active"], is_active, "{after}");
    }
}

#[test]
fn only_the_current_refresh_token_is_active() {
    let (gateway, tokens) = signed_in("wiki", "");
    let (wiki, first) = (gateway.client("wiki"), tokens.get("refresh_token"));
    let second = wiki.refresh(&first).send().get("refresh_token");
    let is_active =
        |token| wiki.post("/introspect", &[("token", token)]).send().json()["active"] == true;
    assert_eq!([is_active(&first), is_active(&second)], [false, true]);
}

#[test]
fn a_refresh_can_only_narrow_the_scope() {
    let (gateway, tokens) = signed_in("wiki", "");
    for (asked, given) in [("profile", Some("profile")), ("profile email", None), ("unknown", None)]
    {
        let form = [
            ("grant_type", "refresh_token"),
            ("refresh_token", &tokens.get("refresh_token")),
            ("scope", asked),
        ];
        let answer = gateway.client("wiki").post("/token", &form).send();
        assert_eq!(answer.find("scope").as_deref(), given, "{asked}");
        assert_eq!(answer.find("id_token"), None);
    }
}

#[test]
fn a_resource_may_be_named_late_unless_that_gets_round_a_pipe_or_the_user() {
    for (settings, early, is_given) in [
        ("", "", true),
        ("", "https://other.example/", false),
        ("authorization: {pipe_id: roles}", "", false),
        ("require_consent: true", "", false),
    ] {
        let gateway = Gateway::new(&rps(&format!(
            "resources: ['{API}', 'https://other.example/'], {settings}"
        )));
        let token = gateway
            .tokens("wiki", &Browser::default(), &[("resource", early)])
            .get("refresh_token");
        let form = [("grant_type", "refresh_token"), ("refresh_token", &token), ("resource", API)];
        assert_eq!(
            gateway.client("wiki").post("/token", &form).send().is_ok(),
            is_given,
            "{settings}"
        );
    }
}

#[test]
fn only_a_token_that_is_of_no_use_to_a_thief_is_reused() {
    for (client, has_proof, stays) in
        [("wiki", false, true), ("spa", true, true), ("spa", false, false)]
    {
        let gateway = Gateway::new(&rps("reuse_refresh_token: true"));
        let client = gateway.client(client);
        let send = |draft: Draft| match has_proof {
            true => draft.header("dpop", &client.proof()).send().get("refresh_token"),
            false => draft.send().get("refresh_token"),
        };
        let token = send(client.redeem(&client.code(&Browser::default(), &[])));
        assert_eq!(send(client.refresh(&token)) == token, stays);
    }
}

#[test]
fn a_refresh_that_rotates_nothing_still_stores_what_has_changed() {
    const REUSED: &str = "reuse_refresh_token: true, authorization: {pipe_id: roles}, \
        authorize_on_refresh: true, access_token_claims: {role: '${exports.role}'}";
    let (mut gateway, tokens) = signed_in("wiki", REUSED);
    let refresh = |gateway: &Gateway| {
        gateway.client("wiki").refresh(&tokens.get("refresh_token")).send().get("access_token")
    };
    gateway.reply("/roles", json!({"role": "admin"}));
    assert_eq!(gateway.introspect(&refresh(&gateway))["role"], "admin");

    gateway.wait(29 * DAY);
    gateway.change(&rps(&format!("{REUSED}, ttl: {{access_token: 3d}}")));
    let token = refresh(&gateway);
    gateway.wait(2 * DAY);
    assert!(gateway.is_active(&token));
}

#[test]
fn a_retry_may_bind_the_grant_and_an_earlier_token_then_ends_it() {
    let (gateway, tokens) = signed_in("spa", "");
    let (spa, first) = (gateway.client("spa"), tokens.get("refresh_token"));
    let with_key = |token: &str| spa.refresh(token).header("dpop", &spa.proof()).send();
    spa.refresh(&first).send().ok();
    let second = with_key(&first).get("refresh_token");
    // Its own holder has only left the proof out.
    assert!(spa.refresh(&second).send().cause().contains("is bound to"));
    with_key(&first).ok();
    gateway.client("wiki").refresh(&first).send();
    let access_token = with_key(&second).get("access_token");
    assert!(spa.refresh(&first).send().cause().contains("reuse"));
    assert!(!gateway.is_active(&access_token));
}

#[test]
fn several_replaced_tokens_are_in_their_grace_at_once() {
    let (gateway, tokens) = signed_in("wiki", "");
    let (wiki, mut all) = (gateway.client("wiki"), vec![tokens.get("refresh_token")]);
    for index in 0..33 {
        all.push(wiki.refresh(&all[index]).send().get("refresh_token"));
        gateway.wait(100 * MOMENT);
    }
    wiki.refresh(&all[1]).send().ok();
    assert!(wiki.refresh(&all[0]).send().cause().contains("reuse"), "32 are remembered");
}

#[test]
fn a_client_revokes_only_its_own_tokens_and_only_the_way_that_it_got_them() {
    let (gateway, tokens) = signed_in("wiki", "");
    let (wiki, spa) = (gateway.client("wiki"), gateway.client("spa"));
    let second = wiki.refresh(&tokens.get("refresh_token")).send();
    for token in [tokens.get("access_token"), second.get("refresh_token")] {
        spa.revoke(&token).send().ok();
        assert_eq!(
            Client { secret: None, ..wiki }.revoke(&token).send().outcome(),
            "invalid_client"
        );
        assert!(gateway.is_active(&tokens.get("access_token")));
    }
    // Each revocation is remembered beside the others.
    for answer in [&tokens, &second] {
        wiki.revoke(&answer.get("access_token")).send().ok();
        gateway.wait(SECOND);
    }
    assert!([&tokens, &second].iter().all(|one| !gateway.is_active(&one.get("access_token"))));
    wiki.revoke("made up").send().ok();
    wiki.revoke(&second.get("refresh_token")).send().ok();
    let events = gateway.events("revocation");
    assert_eq!(Vec::from_iter(events.iter().map(|event| &event["subject"])), ["alice"; 3]);
}

#[test]
fn a_token_that_is_bound_to_a_certificate_needs_it_everywhere() {
    for is_jwt in [true, false] {
        let bound = format!(
            "tls_client_certificate_bound_access_tokens: true, use_jwt_access_tokens: {is_jwt}"
        );
        let (gateway, tokens) = signed_in("spa", &bound);
        let bearer = format!("Bearer {}", tokens.get("access_token"));
        let userinfo = gateway.get("/userinfo", &[]).header("authorization", &bearer);
        userinfo.send().ok();
        gateway.verify(CERTIFICATE, &"cd".repeat(32));
        assert_eq!(userinfo.send().outcome(), "invalid_token");
        assert_eq!(
            gateway.client("spa").refresh(&tokens.get("refresh_token")).send().outcome(),
            "invalid_grant"
        );
    }
}

#[test]
fn a_proof_is_for_one_method_one_url_and_one_minute() {
    let gateway = Gateway::new(&rps("dpop_bound_access_tokens: true, use_jwt_access_tokens: true"));
    let spa = gateway.client("spa");
    let redemption = spa.redeem(&spa.code(&Browser::default(), &[]));
    assert_eq!(redemption.send().outcome(), "invalid_dpop_proof");
    let tokens = redemption.header("dpop", &spa.proof()).send();
    assert_eq!(tokens.get("token_type"), "DPoP");
    let (token, now) = (tokens.get("access_token"), gateway.host.now().secs());
    for (method, changes, is_good) in [
        (Method::Get, json!({}), true),
        (Method::Head, json!({"htm": "HEAD"}), true),
        (Method::Post, json!({}), false),
        (Method::Get, json!({"htu": "https://id.example.com/oidc/token"}), false),
        (Method::Get, json!({"iat": now - 61}), false),
        (Method::Get, json!({"ath": "another"}), false),
    ] {
        let mut claims = json!({
            "htm": "GET",
            "htu": "https://id.example.com/oidc/userinfo",
            "iat": now - 60,
            "jti": Id::random(&gateway.host).unwrap(),
            "ath": base64url(sha256(&token)),
        });
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let request = Draft::new(&gateway, method, "/userinfo")
            .header("authorization", &format!("DPoP {token}"));
        let request = request.header("dpop", &keys::dpop_proof(&claims));
        assert_eq!(request.send().is_ok(), is_good, "{changes}");
        let replay = request.send();
        let challenge = replay.headers("www-authenticate").next().unwrap();
        assert_eq!(replay.status(), 401);
        assert!(challenge.starts_with("DPoP algs=\"") && challenge.contains("invalid_dpop_proof"));
    }
}

#[test]
fn userinfo_says_what_is_wrong_with_the_token() {
    let gateway = Gateway::new(&rps(""));
    let token =
        gateway.tokens("wiki", &Browser::default(), &[("scope", "profile")]).get("access_token");
    let challenge = |request: Draft| request.send().headers("www-authenticate").collect::<String>();
    let with =
        |header: &str| challenge(gateway.get("/userinfo", &[]).header("authorization", header));
    assert!(with(&format!("Bearer {token}")).ends_with("scope=\"openid\""));
    assert!(with("Bearer made-up").ends_with("revoked\""));
    for odd in ["Bearer=x", " \"bearerx", "Basic YTpi, Bearer x"] {
        assert!(with(odd).contains("a space, and the access token"), "{odd}");
    }
    // Neither a query nor another scheme has a token in it.
    let in_query = gateway.get("/userinfo", &[("access_token", &token)]);
    let in_query = in_query.header("content-type", "application/x-www-form-urlencoded");
    for invitation in [with("Basic YbearerY"), challenge(in_query)] {
        assert!(
            invitation.starts_with("Bearer realm=\"id.example.com\", DPoP algs=\""),
            "{invitation}"
        );
    }
}

#[test]
fn a_userinfo_pipe_is_shown_a_jwts_claims_and_may_refuse_it() {
    let (gateway, tokens) =
        signed_in("wiki", "use_jwt_access_tokens: true, userinfo_pipe_id: roles");
    let token = tokens.get("access_token");
    let userinfo = gateway.post("/userinfo", &[("access_token", &token)]);
    assert_eq!(userinfo.send().json(), json!({"sub": "alice", "role": "editor"}));
    assert_eq!(gateway.input("/roles")["claims"], claims_of(&token));
    gateway.reply("/roles", Value::Null);
    assert_eq!(userinfo.send().outcome(), "invalid_token");
}

#[test]
fn pipes_judge_the_authorizations_parameters_at_each_refresh() {
    for pipe in ["authorization: {pipe_id: roles}", "pipe_id: roles"] {
        let gateway = Gateway::new(&rps(&format!(
            "{pipe}, authorize_on_refresh: true, access_token_claims: {{team: '${{request.team}}'}}"
        )));
        let asked = [("tenant", "a"), ("team", "x")];
        let token = gateway.tokens("wiki", &Browser::default(), &asked).get("refresh_token");
        let form = [
            ("grant_type", "refresh_token"),
            ("refresh_token", &token),
            ("tenant", "b"),
            ("device", "c"),
        ];
        let answer = gateway.client("wiki").post("/token", &form).send();
        let input = gateway.input("/roles");
        assert_eq!(
            ["tenant", "team", "device"].map(|name| &input[format!("request.{name}")]),
            ["a", "x", "c"]
        );
        assert_eq!(gateway.introspect(&answer.get("access_token"))["team"], "x");
    }
}

#[test]
fn required_claims_keep_users_from_an_application() {
    for (name, is_met) in [("Alice Liddell", true), ("Bob", false)] {
        let gateway = Gateway::new(&rps(&format!("required_claims: {{name: {name}}}")));
        assert_eq!(gateway.arrive("alice", "wiki", &Browser::default(), &[]).is_ok(), is_met);
    }
}

#[test]
fn a_logout_leaves_only_a_grant_that_has_offline_access_and_a_refresh_token() {
    const SHORT: &str = "ttl: {access_token: 1d}";
    for (at_first, at_logout, is_redeemed, lasts) in [
        (true, true, true, true),
        (true, true, false, true),
        (false, true, true, false),
        (true, false, true, false),
    ] {
        let settings = |refreshes| rps(&format!("{SHORT}, enable_refresh_token: {refreshes}"));
        let (mut gateway, browser) = (Gateway::new(&settings(at_first)), &Browser::default());
        let code = gateway.client("wiki").code(browser, &[("scope", "openid offline_access")]);
        let early = is_redeemed.then(|| gateway.client("wiki").redeem(&code).send());
        gateway.change(&settings(at_logout));
        let spa = gateway.client("spa");
        spa.log_out(&spa.sign_in(browser).get("id_token")).via(browser).send().ok();
        let tokens = early.unwrap_or_else(|| gateway.client("wiki").redeem(&code).send());
        gateway.wait(HOUR + MINUTE);
        assert_eq!(gateway.is_active(&tokens.get("access_token")), lasts, "{at_first} {at_logout}");
    }
}

#[test]
fn a_grant_keeps_the_pipes_parameters_only_if_they_are_to_be_asked_again() {
    let (mut gateway, browser) = (Gateway::new(&rps("pipe_id: roles")), &Browser::default());
    let token = gateway.tokens("wiki", browser, &[("tenant", "a")]).get("refresh_token");
    gateway.change(&rps("pipe_id: roles, authorize_on_refresh: true"));
    gateway.client("wiki").refresh(&token).send().ok();
    assert_eq!(gateway.input("/roles")["request.tenant"], Value::Null);
}

#[test]
fn a_users_jwt_is_for_the_issuers_url_only_if_it_was_asked_for_whatever_the_map_says() {
    const ISSUER: &str = "https://id.example.com/oidc";
    let settings = format!(
        "use_jwt_access_tokens: true, resources: '{ISSUER}', access_token_claims: {{op_aud: true}}"
    );
    let gateway = Gateway::new(&format!(
        "{}\nguards: [{{hosts: own.test, resource: '{ISSUER}'}}]",
        rps(&settings)
    ));
    for (resource, passes) in [("", false), (ISSUER, true)] {
        let browser = &Browser::default();
        let token = gateway.tokens("wiki", browser, &[("resource", resource)]).get("access_token");
        assert_eq!(claims_of(&token)["op_user"], Value::Null);
        let bearer = [("authorization", &*format!("Bearer {token}"))];
        assert_eq!(gateway.ask(browser, "GET own.test/", &bearer).is_ok(), passes);
    }
}
