//! How long other parties' keys are trusted, and how often they are fetched.

use crate::tests::support::{Browser, HOUR, MINUTE, MOMENT, SECOND, World, keys};

/// How the client with a `jwks_uri` fares, and how often its keys have been asked for by then.
fn authenticate(world: &World) -> (&'static str, usize) {
    let mesh = world.client("mesh");
    (mesh.machine_token_by(&mesh.assertion()).send().outcome(), world.host.calls_to("/keys"))
}

fn sign_in_upstream(world: &World) -> &'static str {
    let browser = Browser::default();
    let redirect = world.client("portal").authorize(&[]).via(&browser).send();
    let callback = world.return_from_upstream(&redirect.get("state"), &redirect.get("nonce"));
    callback.via(&browser).send().outcome()
}

#[test]
fn keys_are_fetched_every_ten_minutes() {
    let world = World::new();
    for (wait, fetches) in [(MOMENT, 1), (10 * MINUTE - MOMENT, 1), (MOMENT, 2)] {
        world.wait(wait);
        assert_eq!(authenticate(&world), ("ok", fetches));
    }
}

#[test]
fn an_old_copy_stands_in_for_an_hour_and_then_it_is_an_outage() {
    let world = World::new();
    authenticate(&world);
    world.host.take_down("app");
    world.wait(HOUR - MOMENT);
    assert_eq!(authenticate(&world).0, "ok");
    world.wait(MOMENT);
    assert_eq!(authenticate(&world).0, "temporarily_unavailable");
}

#[test]
fn a_source_that_has_failed_is_left_alone_for_a_second() {
    let world = World::new();
    world.host.take_down("app");
    authenticate(&world);
    world.host.recover();
    world.wait(SECOND - MOMENT);
    assert_eq!(authenticate(&world), ("temporarily_unavailable", 1));
    world.wait(MOMENT);
    assert_eq!(authenticate(&world), ("ok", 2));
}

#[test]
fn an_unknown_key_causes_a_fetch_but_once_in_five_seconds() {
    let world = World::new();
    authenticate(&world);
    world.services.key.set(keys::P256);
    assert_eq!(authenticate(&world), ("ok", 2));
    world.services.key.set(keys::ED25519);
    world.wait(5 * SECOND - MOMENT);
    assert_eq!(authenticate(&world), ("invalid_client", 2));
    world.wait(MOMENT);
    assert_eq!(authenticate(&world), ("ok", 3));
}

#[test]
fn an_upstreams_documents_are_cached_until_they_age_or_its_key_changes() {
    let world = World::new();
    for (wait, key, fetches) in [
        (MOMENT, keys::ED25519, 1),
        (10 * MINUTE - MOMENT, keys::ED25519, 1),
        (MOMENT, keys::ED25519, 2),
        (MOMENT, keys::P256, 3),
    ] {
        world.wait(wait);
        world.services.key.set(key);
        assert_eq!(sign_in_upstream(&world), "ok");
        assert_eq!(world.host.calls_to("/.well-known/openid-configuration"), fetches);
        assert_eq!(world.host.calls_to("/keys"), fetches);
    }
}
