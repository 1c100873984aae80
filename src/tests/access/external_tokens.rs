//! Refresh tokens that pipes keep. Their resolve pipe rotates, and leaves a replaced token working.

use serde_json::{Value, json};

use super::gateway::{Gateway, claims_of};
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::id::Id;
use crate::base::worker::block_on;
use crate::oauth::external::RevocationNote;
use crate::oauth::session_grants::SessionGrants;
use crate::runtime::store::Space;
use crate::tests::support::{Answer, Browser, Client, DAY, HOUR, MINUTE, MOMENT};

const PIPES: &str = "refresh_token_persist_pipe_id: persist, refresh_token_resolve_pipe_id: resolve, \
    refresh_token_revoke_pipe_id: revoke";
const OFFLINE: &str = "openid offline_access";

fn rps(settings: &str) -> String {
    format!(
        "rps: [{{client_id: vault, client_secret: secret, {settings}}}, {{client_id: spa, {settings}}}]"
    )
}

fn signed_in(client: &str, more: &str, scope: &str) -> (Gateway, Answer) {
    let gateway = Gateway::new(&rps(&format!("{PIPES}, {more}")));
    let tokens = gateway.tokens(client, &Browser::default(), &[("scope", scope)]);
    (gateway, tokens)
}

fn with_key(client: Client, token: &str) -> Answer {
    client.refresh(token).header("dpop", &client.proof()).send()
}

/// Has the resolve pipe answer as for a token of the provider that this one replaced.
fn migrate(gateway: &Gateway, client: &str) {
    gateway
        .reply("/resolve", json!({"subject": "migrant", "client_id": client, "scope": "openid"}));
}

#[test]
fn what_can_be_refused_without_the_pipe_uses_no_token_up() {
    let (gateway, tokens) = signed_in("vault", "", "openid");
    let (vault, token) = (gateway.client("vault"), tokens.get("refresh_token"));
    assert_eq!(Client { secret: None, ..vault }.refresh(&token).send().outcome(), "invalid_client");
    gateway.reply("/revoke", json!({}));
    vault.revoke(&token).send().ok();
    assert_eq!(vault.refresh(&token).send().outcome(), "invalid_grant");
    assert_eq!(gateway.host.calls_to("/resolve"), 0);

    let gateway = Gateway::new(&rps("refresh_token_resolve_pipe_id: resolve"));
    let anonymous = Client { secret: None, ..gateway.client("vault") };
    assert_eq!(anonymous.refresh("old").send().outcome(), "invalid_client");
    assert_eq!(gateway.host.calls_to("/resolve"), 0);
}

#[test]
fn a_token_that_was_got_with_no_secret_needs_none_when_only_the_pipe_knows_it() {
    let mut gateway = Gateway::new(&rps(PIPES));
    let public = Client { secret: None, ..gateway.client("vault") };
    let token = public.redeem(&public.code(&Browser::default(), &[])).send().get("refresh_token");
    gateway.restart(&rps(PIPES));
    Client { secret: None, ..gateway.client("vault") }.refresh(&token).send().ok();
}

#[test]
fn the_pipes_properties_count_for_one_refresh_and_outrank_the_authorization_pipes() {
    const ROLES: &str = "authorization: {pipe_id: roles}, authorize_on_refresh: true, \
        id_token_claims: {role: '${exports.role}', named: '${exports.subject}'}";
    let (gateway, tokens) = signed_in("spa", ROLES, OFFLINE);
    let (spa, token) = (gateway.client("spa"), tokens.get("refresh_token"));
    let grant = || gateway.input("/persist")["grant"].clone();
    gateway.reply("/resolve", json!({"grant": grant(), "role": "admin", "subject": "other"}));
    let claims = claims_of(&with_key(spa, &token).get("id_token"));
    assert_eq!([&claims["role"], &claims["named"]], [&json!("admin"), &Value::Null]);
    // The new binding has been persisted, without them.
    assert_eq!(gateway.input("/persist")["role"], "editor");
    assert_eq!(gateway.host.calls_to("/persist"), 2);

    gateway.reply("/resolve", json!({"grant": grant()}));
    with_key(spa, &token).ok();
    assert_eq!(gateway.host.calls_to("/persist"), 2);
}

#[test]
fn a_refusal_at_a_refresh_ends_the_grant_here_and_at_the_pipe() {
    let (gateway, tokens) =
        signed_in("vault", "authorization: {pipe_id: roles}, authorize_on_refresh: true", OFFLINE);
    let refresh = gateway.client("vault").refresh(&tokens.get("refresh_token"));
    gateway.reply("/roles", Value::Null);
    assert_eq!(refresh.send().outcome(), "invalid_grant");
    assert_eq!(gateway.services.kept.borrow().len(), 1, "the successor is gone");
    gateway.reply_as_usual("/roles");
    gateway.wait(DAY);
    assert_eq!(refresh.send().outcome(), "invalid_grant");
}

#[test]
fn a_binding_outlasts_its_access_token_though_the_pipes_copy_lacks_it() {
    let (gateway, tokens) = signed_in("spa", "", OFFLINE);
    let (spa, first) = (gateway.client("spa"), tokens.get("refresh_token"));
    gateway.reply("/persist", json!({}));
    let second = with_key(spa, &first).get("refresh_token");
    let third = with_key(spa, &second).get("refresh_token");
    assert!(spa.refresh(&second).send().cause().contains("is bound to"));
    gateway.wait(DAY);
    assert!(spa.refresh(&third).send().cause().contains("is bound to"));
}

#[test]
fn a_token_from_before_a_binding_ends_the_grant_for_as_long_as_an_access_token_lasts() {
    for (wait, ends) in [(MINUTE, true), (DAY, false)] {
        let (gateway, tokens) = signed_in("spa", "", "openid");
        let spa = gateway.client("spa");
        let unbound = spa.refresh(&tokens.get("refresh_token")).send().get("refresh_token");
        let bound = with_key(spa, &unbound).get("refresh_token");
        gateway.wait(wait);
        assert_eq!(spa.refresh(&unbound).send().cause().contains("reuse"), ends);
        assert_eq!(with_key(spa, &bound).is_ok(), !ends);
    }
}

#[test]
fn only_a_grant_that_a_logout_ends_keeps_a_record_between_refreshes() {
    for (scope, has_record) in [("openid", true), (OFFLINE, false)] {
        let (mut gateway, tokens) = signed_in("vault", "", scope);
        gateway.restart(&rps(PIPES));
        let vault = gateway.client("vault");
        let next = vault.refresh(&tokens.get("refresh_token")).send().get("refresh_token");
        gateway.wait(DAY);
        // Without the secret, only a record can refuse it before the pipe is asked.
        Client { secret: None, ..vault }.refresh(&next).send();
        assert_eq!(gateway.host.calls_to("/resolve") == 1, has_record, "{scope}");
        vault.log_out(&tokens.get("id_token")).send().ok();
        assert_eq!(gateway.input("/revoke")["refresh_token"] == next, has_record);
    }
}

#[test]
fn a_refresh_that_fails_after_the_pipe_has_rotated_costs_its_owner_nothing() {
    let (mut gateway, tokens) = signed_in("vault", "", OFFLINE);
    gateway.restart(&rps(PIPES));
    let (token, grant) = (tokens.get("refresh_token"), gateway.input("/persist")["grant"].clone());
    gateway.reply("/resolve", json!({"grant": grant, "refresh_token": "next"}));
    assert_eq!(gateway.client("spa").refresh(&token).send().outcome(), "invalid_grant");
    assert_eq!(gateway.host.calls_to("/revoke"), 0);
    gateway.wait(DAY);
    gateway.client("vault").refresh(&token).send().ok();
    assert_eq!(gateway.input("/resolve")["refresh_token"], "next");
}

#[test]
fn a_grant_that_has_ended_has_the_pipe_forget_its_successor_but_only_at_its_own_client() {
    for (client, is_told) in [("vault", true), ("spa", false)] {
        let (mut gateway, tokens) = signed_in("vault", "", OFFLINE);
        gateway.restart(&rps(PIPES));
        gateway.wait(MINUTE);
        gateway.client("api").post("/revoke_user", &[("subject", "alice")]).send().ok();
        assert!(!gateway.client(client).refresh(&tokens.get("refresh_token")).send().is_ok());
        assert_eq!(gateway.input("/revoke")["refresh_token"].is_string(), is_told);
    }
}

#[test]
fn a_revocation_overtakes_a_refresh_of_that_token_and_of_no_other() {
    for (is_own, revoker, is_same, ends) in [
        (true, "vault", true, true),
        (false, "vault", true, true),
        (true, "spa", true, false),
        (false, "vault", false, false),
    ] {
        let (gateway, tokens) = signed_in("vault", "", OFFLINE);
        let token = if is_own { tokens.get("refresh_token") } else { "old".to_owned() };
        if !is_own {
            migrate(&gateway, "vault");
        }
        gateway.wait(DAY);
        let revocation = gateway.client(revoker).revoke(if is_same { &token } else { "another" });
        let refresh = gateway.client("vault").refresh(&token);
        let answer = gateway.during(&refresh, "/resolve", || drop(revocation.send().ok()));
        assert_eq!(answer.is_ok(), !ends, "{is_own} {revoker} {is_same}");
    }
}

#[test]
fn a_revocation_tells_the_pipe_of_the_grants_latest_token_too() {
    let (gateway, tokens) = signed_in("vault", "", "openid");
    let (vault, first) = (gateway.client("vault"), tokens.get("refresh_token"));
    vault.refresh(&first).send().ok();
    vault.revoke(&first).send().ok();
    assert!(gateway.services.kept.borrow().is_empty());
}

#[test]
fn another_providers_token_is_known_for_a_while_after_its_revocation() {
    let gateway = Gateway::new(&rps(&format!("{PIPES}, ttl: {{access_token: 1h}}")));
    let spa = gateway.client("spa");
    migrate(&gateway, "spa");
    assert_eq!(with_key(spa, "old").get("scope"), "openid");
    spa.revoke("old").send().ok();
    gateway.wait(HOUR - MINUTE);
    assert_eq!(with_key(spa, "old").outcome(), "invalid_grant");
    // By then it is the pipe's to refuse.
    gateway.wait(2 * MINUTE);
    with_key(spa, "old").ok();
}

#[test]
fn another_providers_token_is_refused_while_no_secret_opens_its_record() {
    let mut gateway = Gateway::new(&rps(PIPES));
    migrate(&gateway, "spa");
    with_key(gateway.client("spa"), "old").ok();
    gateway.change(&format!(
        "sealing_secrets: another sealing secret that is only for tests\n{}",
        rps(PIPES)
    ));
    assert!(
        gateway.client("spa").refresh("old").send().cause().contains("no sealing secret opens")
    );
}

#[test]
fn an_ended_grant_stays_ended_whichever_pipes_its_client_has_had() {
    // It is kept from the start, or only by the time that it ends.
    for (before, after) in [
        (PIPES, "refresh_token_persist_pipe_id: persist"),
        ("refresh_token_persist_pipe_id: persist", PIPES),
    ] {
        let mut gateway = Gateway::new(&rps(before));
        let token = gateway.tokens("vault", &Browser::default(), &[]).get("refresh_token");
        gateway.change(&rps(after));
        gateway.reply("/revoke", json!({}));
        gateway.client("vault").revoke(&token).send().ok();
        gateway.change(&rps(PIPES));
        gateway.wait(DAY);
        assert_eq!(gateway.client("vault").refresh(&token).send().outcome(), "invalid_grant");
    }
}

#[test]
fn revoking_an_earlier_token_of_the_grant_overtakes_its_refresh_too() {
    let (gateway, tokens) = signed_in("vault", "", OFFLINE);
    let (vault, first) = (gateway.client("vault"), tokens.get("refresh_token"));
    let refresh = vault.refresh(&vault.refresh(&first).send().get("refresh_token"));
    gateway.wait(DAY);
    assert!(
        !gateway.during(&refresh, "/resolve", || drop(vault.revoke(&first).send().ok())).is_ok()
    );
}

#[test]
fn a_revocations_note_is_apart_from_the_grants_at_a_place_that_takes_the_secret_to_find() {
    let keys = ["a sealing secret", "another sealing secret"].map(|secret| {
        let gateway = Gateway::new(&format!("sealing_secrets: {secret} that is only for tests"));
        let note = RevocationNote::of_token(gateway.provider.config().rp("wiki").unwrap(), "token");
        note.key(&gateway.cx(&Request::default()))
    });
    assert!(keys[0].hash != keys[1].hash && keys[0].space == Space::Throttle);
}

#[test]
fn a_grant_is_listed_under_its_session_once_a_logout_would_end_it() {
    let (mut gateway, tokens) = signed_in("vault", "", OFFLINE);
    let refresh = |gateway: &Gateway| {
        gateway.client("vault").refresh(&tokens.get("refresh_token")).send().get("refresh_token")
    };
    refresh(&gateway);
    let session = Id::parse(claims_of(&tokens.get("id_token"))["sid"].as_str().unwrap()).unwrap();
    let listed = block_on(SessionGrants::read(&gateway.cx(&Request::default()), session));
    assert!(listed.unwrap().is_none());

    gateway.change(&rps(&format!("{PIPES}, scopes: openid")));
    let latest = refresh(&gateway);
    gateway.client("vault").log_out(&tokens.get("id_token")).send().ok();
    assert_eq!(gateway.input("/revoke")["refresh_token"], latest);
    assert_eq!(gateway.host.calls_to("/revoke"), 1);
}

#[test]
fn only_the_jwts_from_before_a_restart_stay_dead() {
    const JWTS: &str = "use_jwt_access_tokens: true";
    let (mut gateway, before) = signed_in("vault", JWTS, OFFLINE);
    gateway.wait(MINUTE);
    gateway.restart(&rps(&format!("{PIPES}, {JWTS}")));
    let after = gateway.client("vault").refresh(&before.get("refresh_token")).send();
    assert_eq!(
        [before, after].map(|one| gateway.is_active(&one.get("access_token"))),
        [false, true]
    );
}

#[test]
fn a_full_store_uses_no_token_up() {
    let settings = rps(&format!("{PIPES}, pipe_id: profile"));
    let gateway = Gateway::new(&format!("store: {{type: embedded, max_bytes: 1MiB}}\n{settings}"));
    gateway.reply("/profile", json!({"filler": "a".repeat(8000)}));
    migrate(&gateway, "vault");
    let (vault, browser) = (gateway.client("vault"), Browser::default);
    let is_refused =
        |user: &u32| !gateway.arrive(&user.to_string(), "vault", &browser(), &[]).is_ok();
    (0..200).find(is_refused).unwrap();
    assert_eq!(vault.refresh("old").send().status(), 503);
    assert_eq!(gateway.host.calls_to("/resolve"), 0);
}

#[test]
fn a_token_from_before_a_binding_ends_the_grant_however_often_the_keys_holder_has_used_it() {
    let (gateway, tokens) = signed_in("spa", "", "openid");
    let spa = gateway.client("spa");
    let unbound = spa.refresh(&tokens.get("refresh_token")).send().get("refresh_token");
    for _ in 0..2 {
        with_key(spa, &unbound).ok();
    }
    assert!(spa.refresh(&unbound).send().cause().contains("reuse"));
}

#[test]
fn a_binding_that_overtakes_a_refresh_with_no_key_ends_the_grant() {
    let (gateway, tokens) = signed_in("spa", "", "openid");
    let (spa, token, mut copy) = (gateway.client("spa"), tokens.get("refresh_token"), None);
    let bind = || copy = Some(with_key(spa, &token).get("refresh_token"));
    assert!(gateway.during(&spa.refresh(&token), "/resolve", bind).cause().contains("reuse"));
    assert_eq!(with_key(spa, &copy.unwrap()).outcome(), "invalid_grant");
}

#[test]
fn it_ends_the_grant_too_if_the_pipe_refuses_the_overtaken_refresh() {
    let (gateway, tokens) = signed_in("spa", "", "openid");
    let (spa, token) = (gateway.client("spa"), tokens.get("refresh_token"));
    gateway.reply("/resolve", Value::Null);
    let bind = || {
        gateway.reply_as_usual("/resolve");
        with_key(spa, &token).ok();
    };
    assert!(gateway.during(&spa.refresh(&token), "/resolve", bind).cause().contains("reuse"));
}

#[test]
fn a_token_whose_alias_has_expired_does_not_get_a_later_number() {
    let (gateway, tokens) = signed_in("spa", "", "openid");
    let spa = gateway.client("spa");
    let unbound = spa.refresh(&tokens.get("refresh_token")).send().get("refresh_token");
    with_key(spa, &unbound).ok();
    gateway.wait(DAY);
    with_key(spa, &unbound).ok();
    assert!(spa.refresh(&unbound).send().cause().contains("reuse"));
}

#[test]
fn a_pipe_that_answers_with_the_same_token_has_not_replaced_it() {
    let gateway = Gateway::new(&rps(PIPES));
    gateway.reply(
        "/resolve",
        json!({"subject": "migrant", "client_id": "spa", "refresh_token": "old"}),
    );
    let spa = gateway.client("spa");
    with_key(spa, "old").ok();
    assert!(spa.refresh("old").send().cause().contains("is bound to"));
    with_key(spa, "old").ok();
}

#[test]
fn a_successor_that_the_pipe_gives_out_twice_keeps_its_first_number() {
    let gateway = Gateway::new(&rps(PIPES));
    let reply = json!({"subject": "migrant", "client_id": "spa", "refresh_token": "next"});
    gateway.reply("/resolve", reply);
    let spa = gateway.client("spa");
    spa.refresh("old").send().ok();
    with_key(spa, "old").ok();
    assert!(spa.refresh("next").send().cause().contains("reuse"));
}

#[test]
fn two_refreshes_make_one_grant_though_the_alias_expires_between_them() {
    const SETTINGS: &str =
        "ttl: {access_token: 1m}, authorization: {pipe_id: roles}, authorize_on_refresh: true";
    for pipe in ["/resolve", "/roles"] {
        let gateway = Gateway::new(&rps(&format!("{PIPES}, {SETTINGS}")));
        migrate(&gateway, "vault");
        let (vault, mut second) = (gateway.client("vault"), None);
        let refresh = vault.refresh("old");
        refresh.send().ok();
        gateway.wait(MINUTE - MOMENT);
        let first = gateway.during(&refresh, pipe, || {
            gateway.host.clock.set(gateway.host.now() + MOMENT);
            second = Some(refresh.send().ok());
        });
        vault.revoke("old").send().ok();
        for tokens in [first.ok(), second.unwrap()] {
            assert!(!gateway.is_active(&tokens.get("access_token")), "{pipe}");
        }
    }
}

#[test]
fn two_first_refreshes_of_another_providers_token_make_one_grant() {
    let gateway = Gateway::new(&rps(PIPES));
    migrate(&gateway, "vault");
    let (vault, mut second) = (gateway.client("vault"), None);
    let refresh = vault.refresh("old");
    let first = gateway.during(&refresh, "/resolve", || second = Some(refresh.send().ok())).ok();
    vault.revoke("old").send().ok();
    for tokens in [first, second.unwrap()] {
        assert!(!gateway.is_active(&tokens.get("access_token")));
    }
}
