//! Cutting a user off: beside their own requests, and what checking for it costs.

use super::races::{assert_both_won, in_any_order};
use crate::base::host::Reply;
use crate::base::worker::{block_on, poll_once};
use crate::tests::etcd;
use crate::tests::support::{Browser, DAY, Draft, MOMENT, PASSWORD, SETTINGS, World};

const OFFLINE: &[(&str, &str)] = &[("scope", "openid offline_access")];

fn revocation(world: &World) -> Draft<'_> {
    world.client("api").post("/revoke_user", &[("subject", "alice")])
}

#[test]
fn no_refresh_outruns_it() {
    for id in ["wiki", "vault"] {
        let refresh_won = in_any_order(|world, race| {
            let client = world.client(id);
            let first = client.redeem(&client.code(&Browser::default(), OFFLINE)).send();
            let answers = race(&[&revocation(world), &client.refresh(&first.get("refresh_token"))]);
            let latest = if answers[1].is_ok() { &answers[1] } else { &first };
            assert!(answers[0].is_ok() && !world.is_active(&latest.get("access_token")));
            assert_eq!(
                client.refresh(&latest.get("refresh_token")).send().outcome(),
                "invalid_grant"
            );
            answers[1].is_ok()
        });
        assert_both_won(&refresh_won);
    }
}

#[test]
fn a_sign_in_that_began_before_it_gets_nothing_wherever_it_is_by_then() {
    for calls in 1.. {
        let world = &etcd::world();
        let (wiki, browser) = (world.client("wiki"), Browser::default());
        let form = wiki.authorize(OFFLINE).via(&browser).send().form();
        let sign_in = world.enter_password(&form, PASSWORD).via(&browser);
        let mut task = sign_in.start();
        if (0..calls).any(|_| poll_once(task.as_mut()).is_some()) {
            assert!(calls > 5, "the sign-in made too few calls to be cut short");
            break;
        }
        world.wait(MOMENT);
        revocation(world).send().ok();
        if let Some(code) = block_on(task).find("code") {
            assert_eq!(wiki.redeem(&code).send().outcome(), "invalid_grant", "after {calls} calls");
        }
        assert!(!wiki.knows(&browser), "after {calls} calls");
    }
}

#[test]
fn it_holds_though_the_replica_that_signed_the_user_in_was_ahead() {
    let world = &World::new();
    let (wiki, now) = (world.client("wiki"), world.host.clock.get());
    for _ in 0..2 {
        world.wait(DAY);
        let tokens = wiki.redeem(&wiki.code(&Browser::default(), OFFLINE)).send();
        world.host.clock.set(now);
        revocation(world).send().ok();
        assert_eq!(wiki.refresh(&tokens.get("refresh_token")).send().outcome(), "invalid_grant");
    }
}

#[test]
fn checking_for_it_adds_no_call_to_etcd() {
    let world = &etcd::world();
    let (wiki, browser) = (world.client("wiki"), Browser::default());
    let calls = |request: Draft| {
        world.host.calls.take();
        request.send().ok();
        ["/v3/kv/range", "/v3/kv/txn"].map(|path| world.host.calls_to(path)).iter().sum::<usize>()
    };
    // The session's mark is a call of its own, unless the grant outlives logout.
    for (scope, mark) in [(&[][..], 1), (OFFLINE, 0)] {
        let tokens = wiki.redeem(&wiki.code(&browser, scope)).send();
        assert_eq!(
            calls(wiki.post("/introspect", &[("token", &tokens.get("access_token"))])),
            1 + mark
        );
        assert_eq!(calls(wiki.refresh(&tokens.get("refresh_token"))), 2 + mark);
    }
    assert_eq!(calls(wiki.authorize(&[]).via(&browser)), 2);
}

#[test]
fn a_machines_token_costs_no_more_calls_for_having_a_user() {
    let world = &etcd::Prefix::new().world(&format!(
        "{}  - {{client_id: stand-in, client_secret: secret, client_credentials_pipe_id: users}}",
        SETTINGS.replace("\npipes:\n", "\npipes:\n  users: {cluster: users, path: /users}\n")
    ));
    world.host.serve("users", |_, _| Ok(Reply::new(200, r#"{"subject": "alice"}"#)));
    let tokens = ["job", "stand-in"].map(|id| world.client(id).machine_token(&[]).send());
    let check = |token: &str| {
        world.host.calls.take();
        (world.is_active(token), world.host.calls.take().len())
    };
    let tokens = tokens.map(|tokens| tokens.get("access_token"));
    assert_eq!([check(&tokens[0]), check(&tokens[1])], [(true, 2), (true, 2)]);
    revocation(world).send().ok();
    assert_eq!([check(&tokens[0]), check(&tokens[1])], [(true, 2), (false, 2)]);
}
