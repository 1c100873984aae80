//! How long a guard goes without asking.

use crate::tests::etcd::Prefix;
use crate::tests::support::{Browser, HOUR, MINUTE, MOMENT, SECOND, SETTINGS, World};

const GUARD: &str = "guards: [{hosts: wiki.test, client_id: wiki, forward_token: jwt}]";
const PAGE: &str = "wiki.test/page";

/// A browser that is through the guard, and the ID token that logs it out.
fn inside(world: &World) -> (Browser, String) {
    let browser = Browser::default();
    let id_token = world.client("spa").sign_in(&browser).get("id_token");
    world.sent_on(&browser, &world.guard_callback(&browser, PAGE));
    (browser, id_token)
}

#[test]
fn on_etcd_a_check_is_reused_for_max_staleness_and_no_longer() {
    let prefix = Prefix::new();
    let world = prefix.world(&format!("{SETTINGS}{GUARD}"));
    let (browser, id_token) = inside(&world);
    assert!(world.navigate(&browser, PAGE).is_ok());
    world.client("spa").log_out(&id_token).send().ok();
    world.wait(SECOND - MOMENT);
    assert!(world.navigate(&browser, PAGE).is_ok());
    world.wait(MOMENT);
    assert!(world.navigate(&browser, PAGE).is_err());
}

#[test]
fn the_pipes_are_asked_each_ttl_access_token_until_the_session_ends() {
    let world = World::with(GUARD);
    let (browser, _) = inside(&world);
    let calls_after = |time| {
        let before = world.host.calls_to("/profile");
        world.wait(time);
        assert!(world.navigate(&browser, PAGE).is_ok());
        world.host.calls_to("/profile") - before
    };
    assert_eq!([5 * MINUTE - MOMENT, MOMENT, MINUTE].map(calls_after), [0, 1, 0]);
    assert_eq!(calls_after(8 * HOUR - 6 * MINUTE - MOMENT), 1);
    world.wait(MOMENT);
    assert!(world.navigate(&browser, PAGE).is_err());
}

#[test]
fn a_forwarded_jwt_is_reused_for_half_of_its_life() {
    let world = World::with(GUARD);
    let (browser, _) = inside(&world);
    let after = |time| {
        world.wait(time);
        world.navigate(&browser, PAGE).ok().unwrap()
    };
    let [first, same, next] = [MOMENT, 30 * SECOND - MOMENT, MOMENT].map(after);
    assert_eq!(first, same);
    assert_ne!(first, next);
}

#[test]
fn with_the_embedded_store_a_check_is_reused_only_until_a_record_of_it_changes() {
    let reads = |world: &World| world.host.metrics.borrow()["oidc.store_calls.outcome.ok"];
    let log_out = |world: &World, id_token: &str| world.client("spa").log_out(id_token).send();
    let cut_off = |world: &World, _: &str| {
        world.client("api").post("/revoke_user", &[("subject", "alice")]).send()
    };
    for end in [log_out, cut_off] {
        let world = &World::with(GUARD);
        let (browser, id_token) = inside(world);
        assert!(world.navigate(&browser, PAGE).is_ok());
        let before = reads(world);
        world.wait(MINUTE);
        assert!(world.navigate(&browser, PAGE).is_ok());
        assert_eq!(reads(world), before, "no record is opened again");
        end(world, &id_token).ok();
        assert!(world.navigate(&browser, PAGE).is_err());
    }
}

#[test]
fn on_etcd_a_long_max_staleness_does_not_upset_the_idle_time() {
    let prefix = Prefix::new();
    let guard = "guards: [{hosts: wiki.test, client_id: wiki, max_staleness: 1h}]";
    let world = prefix.world(&format!("{SETTINGS}ttl: {{session_idle: 2m}}\n{guard}"));
    let (browser, _) = inside(&world);
    for _ in 0..20 {
        assert!(world.navigate(&browser, PAGE).is_ok());
        world.wait(MINUTE);
    }
    assert!(world.navigate(&browser, PAGE).is_ok());
    world.wait(2 * MINUTE);
    assert!(world.navigate(&browser, PAGE).is_err());
}
