//! Each frozen sample, used at today's endpoints.

use std::cell::Cell;

use serde_json::json;

use super::record::GUESSERS_ADDRESS;
use super::{Backend, Snapshot, sets, thaw};
use crate::base::encoding::Members;
use crate::base::http::Request;
use crate::base::jose::Jws;
use crate::base::worker::block_on;
use crate::login::logout::end_user;
use crate::tests::support::{Answer, Browser, HOUR, MINUTE, PASSWORD, World};

fn for_each_snapshot(check: impl Fn(&World, &Snapshot)) {
    for set in sets() {
        for (world, old) in Backend::ALL.into_iter().map(|backend| thaw(&set, backend)) {
            check(&world, &old);
        }
    }
}

/// For a sample that the first sets do not have.
pub fn for_each_snapshot_with(text: &str, check: impl Fn(&World, &Snapshot)) {
    let checked = Cell::new(false);
    for_each_snapshot(|world, old| {
        if old.texts.contains_key(text) {
            check(world, old);
            checked.set(true);
        }
    });
    assert!(checked.get(), "no set has {text}");
}

pub fn claim(tokens: &Answer, name: &str) -> String {
    Jws::parse(&tokens.get("id_token")).unwrap().claims.text(name).unwrap().to_owned()
}

/// Gives the password that is right for everyone.
pub fn sign_in_as(world: &World, username: &str, browser: &Browser) -> Answer {
    let page = world.client("wiki").authorize(&[("prompt", "login")]).via(browser).send();
    world
        .submit(&page.form(), &[("username", username), ("password", PASSWORD)])
        .via(browser)
        .send()
}

#[test]
fn access_tokens_say_all_that_they_said() {
    for_each_snapshot(|world, old| {
        for (name, claims) in &old.introspected {
            let today = world.introspect(&old.texts[name]);
            for (claim, value) in claims.as_object().unwrap() {
                assert_eq!(today[claim], *value, "{claim} of {name}");
            }
        }
    });
}

#[test]
fn what_was_revoked_or_logged_out_stays_so() {
    for_each_snapshot(|world, old| {
        assert!(!world.is_active(&old.texts["revoked_access_token"]));
        assert!(!world.is_active(&old.texts["revoked_machine_token"]));
        for (client, token) in
            [("wiki", "logged_out_refresh_token"), ("vault", "revoked_kept_token")]
        {
            let answer = world.client(client).refresh(&old.texts[token]).send();
            assert_eq!(answer.outcome(), "invalid_grant", "{token}");
        }
    });
}

#[test]
fn what_was_used_stays_used() {
    for_each_snapshot(|world, old| {
        let by_proof =
            world.client("job").machine_token(&[]).header("dpop", &old.texts["used_proof"]);
        let by_assertion = world.client("mesh").machine_token_by(&old.texts["used_assertion"]);
        let (state, nonce) = (&old.texts["used_upstream_state"], &old.texts["used_upstream_nonce"]);
        for (replay, cause) in [
            (by_proof, "its jti has been used"),
            (by_assertion, "its jti has been used"),
            (world.return_from_upstream(state, nonce).via(&old.browsers["signing_in"]), "replayed"),
            (world.client("wiki").redeem(&old.texts["used_code"]), "used before"),
        ] {
            assert!(replay.send().0.error.unwrap().reason().contains(cause), "{cause}");
        }
    });
}

#[test]
fn a_code_is_redeemed_on_its_terms() {
    for_each_snapshot(|world, old| {
        let wiki = world.client("wiki");
        let redemption = wiki.redeem(&old.texts["code"]);
        assert_eq!(redemption.send().outcome(), "invalid_grant");
        assert_eq!(claim(&redemption.header("dpop", &wiki.proof()).send(), "nonce"), "once");
    });
}

#[test]
fn refresh_tokens_keep_their_place_in_the_family() {
    for_each_snapshot(|world, old| {
        let wiki = world.client("wiki");
        let replaced = wiki.refresh(&old.texts["replaced_refresh_token"]);
        replaced.send().ok();
        world.wait(HOUR);
        let tokens = wiki.refresh(&old.texts["refresh_token"]).send();
        assert_eq!(claim(&tokens, "sub"), "alice@example.com");
        assert_eq!(replaced.send().outcome(), "invalid_grant");
        assert!(!world.is_active(&tokens.get("access_token")));
    });
}

#[test]
fn a_bound_refresh_token_still_takes_its_key() {
    for_each_snapshot(|world, old| {
        let spa = world.client("spa");
        let refresh = spa.refresh(&old.texts["bound_refresh_token"]);
        assert_eq!(refresh.send().outcome(), "invalid_grant");
        refresh.header("dpop", &spa.proof()).send().ok();
    });
}

#[test]
fn a_refresh_shows_the_pipes_the_tenant_of_its_authorization() {
    for_each_snapshot_with("tenants_refresh_token", |world, old| {
        world.client("tenanted").refresh(&old.texts["tenants_refresh_token"]).send().ok();
        assert_eq!(world.host.calls_to("/tenants"), 1);
    });
}

#[test]
fn a_kept_grant_refreshes_after_its_record_has_gone() {
    for_each_snapshot(|world, old| {
        world.wait(HOUR);
        let tokens = world.client("vault").refresh(&old.texts["kept_refresh_token"]).send();
        let userinfo = world.post("/userinfo", &[("access_token", &tokens.get("access_token"))]);
        assert_eq!(userinfo.send().json(), json!({"sub": "alice", "name": "Alice Liddell"}));
    });
}

#[test]
fn revoking_a_pipes_token_still_reaches_its_access_token() {
    for_each_snapshot(|world, old| {
        world.client("vault").revoke(&old.texts["kept_refresh_token"]).send().ok();
        assert!(!world.is_active(&old.texts["kept_access_token"]));
    });
}

#[test]
fn a_session_takes_up_a_pushed_request_and_is_ended_by_its_id_token() {
    for_each_snapshot(|world, old| {
        let (wiki, alice) = (world.client("wiki"), &old.browsers["alice"]);
        let pushed = [("client_id", "wiki"), ("request_uri", &old.texts["request_uri"])];
        let code = world.get("/authorize", &pushed).via(alice).send().get("code");
        let tokens = wiki.redeem(&code).send();
        wiki.log_out(&old.texts["id_token"]).via(alice).send().ok();
        assert!(!world.is_active(&tokens.get("access_token")));
    });
}

#[test]
fn a_public_clients_pushed_request_is_found_in_its_table() {
    for_each_snapshot(|world, old| {
        let pushed = [("client_id", "spa"), ("request_uri", &old.texts["public_request_uri"])];
        assert!(world.get("/authorize", &pushed).send().asks_for_password());
    });
}

#[test]
fn a_logout_page_is_confirmed_and_the_sessions_applications_are_told() {
    for_each_snapshot(|world, old| {
        let confirm = world.submit(&old.forms["logout"], &[("confirm", "1")]);
        assert_eq!(confirm.via(&old.browsers["alice"]).send().get("state"), "kept");
        assert_eq!(world.host.calls_to("/backchannel"), 1);
    });
}

#[test]
fn sign_ins_in_progress_are_finished() {
    for_each_snapshot(|world, old| {
        for step in [
            world.submit(&old.forms["sign_in"], &[("username", "bob"), ("password", PASSWORD)]),
            world.return_from_upstream(&old.texts["upstream_state"], &old.texts["upstream_nonce"]),
        ] {
            assert_eq!(step.via(&old.browsers["signing_in"]).send().ok().get("state"), "kept");
        }
    });
}

#[test]
fn devices_are_told_what_was_decided_or_go_on_waiting() {
    for_each_snapshot(|world, old| {
        let (tv, alice) = (world.client("tv"), &old.browsers["alice"]);
        let poll = |name| tv.poll(&old.texts[&format!("device_code_{name}")]).send().outcome();
        assert_eq!(["approve", "deny", "wait"].map(poll), ["ok", "access_denied", "slow_down"]);
        for (form, input) in [
            ("device_entry", ("user_code", &*old.texts["user_code"])),
            ("device_confirmation", ("approve", "1")),
        ] {
            world.submit(&old.forms[form], &[input]).via(alice).send().ok();
        }
        assert_eq!(poll("wait"), "ok");
    });
}

#[test]
fn wrong_guesses_still_count_and_a_known_browser_is_still_known() {
    for_each_snapshot(|world, old| {
        let stranger = &Browser::default();
        assert_eq!(sign_in_as(world, "alice", stranger).status(), 429);
        let guessing_user = old.texts.get("guessing_user").map_or("alice", String::as_str);
        assert_eq!(sign_in_as(world, guessing_user, &old.browsers["guessing"]).status(), 429);
        sign_in_as(world, "alice", &old.browsers["alice"]).ok();
        world.move_to(GUESSERS_ADDRESS);
        assert_eq!(sign_in_as(world, "bob", stranger).status(), 429);
        assert_eq!(world.get("/device", &[("user_code", "wrong")]).send().status(), 429);
        world.wait(5 * MINUTE);
        sign_in_as(world, "alice", stranger).ok();
    });
}

#[test]
fn a_kept_token_is_followed_to_the_successor_that_its_client_never_got() {
    for_each_snapshot_with("succeeded_kept_token", |world, old| {
        world.client("vault").refresh(&old.texts["succeeded_kept_token"]).send().ok();
    });
}

#[test]
fn a_used_pushed_request_serves_only_the_second_half_of_its_click() {
    for_each_snapshot_with("used_request_uri", |world, old| {
        let browser = &old.browsers["clicking"];
        let pushed = [("client_id", "wiki"), ("request_uri", &old.texts["used_request_uri"])];
        assert_eq!(
            world.get("/authorize", &pushed).via(browser).send().outcome(),
            "invalid_request_uri"
        );
        let input = [("username", "clicker"), ("password", PASSWORD)];
        world.submit(&old.forms["clicked_sign_in"], &input).via(browser).send().ok();
    });
}

#[test]
fn an_opened_pushed_request_waits_for_its_browser_and_is_used_up_by_its_page() {
    for_each_snapshot_with("opened_request_uri", |world, old| {
        world.wait(5 * MINUTE);
        let pushed = [("client_id", "wiki"), ("request_uri", &old.texts["opened_request_uri"])];
        let reload = world.get("/authorize", &pushed).via(&old.browsers["signing_in"]);
        assert!(reload.send().asks_for_password());
        let input = [("username", "bob"), ("password", PASSWORD)];
        world
            .submit(&old.forms["pushed_sign_in"], &input)
            .via(&old.browsers["signing_in"])
            .send()
            .ok();
        assert_eq!(reload.send().outcome(), "invalid_request_uri");
    });
}

#[test]
fn a_second_user_keeps_their_sid_until_a_logout_page_ends_the_session() {
    for_each_snapshot_with("second_users_id_token", |world, old| {
        let (door, browser) = (world.client("door"), &old.browsers["two_users"]);
        let earlier = Jws::parse(&old.texts["second_users_id_token"]).unwrap().claims;
        assert_eq!(Some(&*claim(&door.sign_in(browser), "sid")), earlier.text("sid"));
        world.submit(&old.forms["hinted_logout"], &[("confirm", "1")]).via(browser).send().ok();
        assert!(!world.is_active(&old.texts["second_users_access_token"]));
    });
}

#[test]
fn the_embedded_store_knows_how_much_it_holds() {
    for set in sets() {
        let (world, _) = thaw(&set, Backend::Embedded);
        world.maintain();
        let metrics = world.host.metrics.take();
        for space in ["grants", "proofs", "requests", "throttle"] {
            assert_ne!(metrics[&format!("oidc.store_bytes.space.{space}")], 0, "{space}");
        }
    }
}

#[test]
fn a_browser_stays_inside_a_guard_and_one_that_is_returning_gets_in() {
    for_each_snapshot_with("guard_callback", |world, old| {
        let returning = &old.browsers["returning_to_guard"];
        assert_eq!(
            world.sent_on(returning, &old.texts["guard_callback"]),
            "https://wiki.test/page?kept"
        );
        for browser in [returning, &old.browsers["inside_guard"]] {
            let headers = world.navigate(browser, "wiki.test/").ok().unwrap();
            assert_eq!(headers, [("x-user".to_owned(), "alice@example.com".to_owned())]);
        }
    });
}

#[test]
fn a_registered_client_keeps_its_credentials_its_grant_and_its_consent() {
    for_each_snapshot_with("dynamic_client_id", |world, old| {
        let (id, browser) = (&old.texts["dynamic_client_id"], &old.browsers["consenting"]);
        let agent = world.client(id).with_secret(&old.texts["dynamic_client_secret"]);
        let refresh_token = &old.texts["dynamic_refresh_token"];
        assert_eq!(world.client(id).refresh(refresh_token).send().outcome(), "invalid_client");
        agent.refresh(refresh_token).send().ok();
        let pushed = [("request_uri", &*old.texts["dynamic_request_uri"])];
        agent.authorize(&pushed).via(browser).send().get("code");
        let page = agent.authorize(&[("prompt", "consent")]).via(browser).send();
        assert!(page.body().contains("Agent"));
        world
            .submit(&old.forms["consent"], &[("decision", "allow")])
            .via(browser)
            .send()
            .get("code");

        let by_key = world.client(&old.texts["dynamic_client_with_keys"]);
        assert_eq!(by_key.authorize(&[]).send().outcome(), "invalid_request");
        assert_eq!(
            by_key.machine_token_by(&by_key.assertion()).send().outcome(),
            "unauthorized_client"
        );
    });
}

#[test]
fn cutting_a_user_off_reaches_all_that_any_release_gave_them() {
    for_each_snapshot(|world, old| {
        block_on(end_user(&world.cx(&Request::default()), "alice", "", None)).unwrap();
        for token in ["access_token", "jwt_access_token", "kept_access_token"] {
            assert!(!world.is_active(&old.texts[token]), "{token}");
        }
        let (wiki, vault) = (world.client("wiki"), world.client("vault"));
        for request in [
            wiki.refresh(&old.texts["refresh_token"]),
            vault.refresh(&old.texts["kept_refresh_token"]),
            wiki.redeem(&old.texts["code"]).header("dpop", &wiki.proof()),
            world.client("tv").poll(&old.texts["device_code_approve"]),
        ] {
            assert_eq!(request.send().outcome(), "invalid_grant");
        }
        assert!(!wiki.knows(&old.browsers["alice"]));
    });
}

#[test]
fn a_cut_off_still_holds_and_spares_what_came_after_it() {
    for_each_snapshot_with("cut_off_refresh_token", |world, old| {
        let refresh = |name: &str| world.client("wiki").refresh(&old.texts[name]).send().outcome();
        assert_eq!(
            ["cut_off_refresh_token", "returners_refresh_token"].map(refresh),
            ["invalid_grant", "ok"]
        );
        // Only the use that was noted keeps the session alive for so long.
        world.wait(2 * HOUR);
        assert!(world.client("wiki").knows(&old.browsers["returner"]));
    });
}

#[test]
fn an_exchanged_token_still_dies_with_its_original() {
    for_each_snapshot_with("asserted_token", |world, old| {
        world.client("broker").revoke(&old.texts["asserted_token"]).send().ok();
        assert!(!world.is_active(&old.texts["twice_exchanged_token"]));
    });
}

#[test]
fn a_browser_returns_from_an_upstreams_logout() {
    for_each_snapshot_with("upstream_logout_state", |world, old| {
        let back = world
            .get("/login/partner/logged_out", &[("state", &old.texts["upstream_logout_state"])]);
        assert_eq!(back.send().0.location(), Some("https://app.example/bye"));
    });
}
