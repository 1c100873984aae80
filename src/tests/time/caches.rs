//! How long other parties' keys are trusted, and how often they are fetched.

use serde_json::json;

use crate::base::host::Reply;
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

/// A provider that reads documents from `app.example`, where only paths under `/good/` have one.
fn with_documents() -> World {
    let world = World::with(
        "registration: {metadata_hosts: {app.example: app}, defaults: {app_tag: staff}}",
    );
    world.host.serve("app", |_, call| {
        let id = format!("https://app.example{}", call.path);
        let document = json!({"client_id": id, "redirect_uris": ["https://app.example/callback"]});
        Ok(Reply::new(
            if call.path.starts_with("/good/") { 200 } else { 404 },
            document.to_string(),
        ))
    });
    world
}

fn authorize_as(world: &World, path: &str) -> &'static str {
    world.client(&format!("https://app.example{path}")).authorize(&[]).send().outcome()
}

#[test]
fn unknown_urls_get_twenty_fetches_and_then_two_a_second() {
    let world = with_documents();
    authorize_as(&world, "/good/known");
    world.wait(10 * MINUTE);
    for (wait, fetches) in [(MOMENT, 20), (SECOND, 2)] {
        world.wait(wait);
        world.host.calls.take();
        (0..100).for_each(|n| _ = authorize_as(&world, &format!("/bad/{n}")));
        assert_eq!(world.host.calls.take().len(), fetches);
        assert_eq!(authorize_as(&world, "/good/new"), "temporarily_unavailable");
        assert_eq!(authorize_as(&world, "/good/known"), "ok");
    }
}

#[test]
fn the_cache_of_documents_is_bounded_and_failures_leave_it_first() {
    let world = with_documents();
    authorize_as(&world, "/good/first");
    for (folder, fetches) in [("bad", 1), ("good", 2)] {
        for n in 0..256 {
            world.wait(SECOND);
            authorize_as(&world, &format!("/{folder}/{n}"));
        }
        assert_eq!(authorize_as(&world, "/good/first"), "ok");
        assert_eq!(world.host.calls_to("/good/first"), fetches);
    }
}

#[test]
fn a_document_stands_in_while_its_server_is_down_but_not_once_it_is_withdrawn() {
    let world = with_documents();
    authorize_as(&world, "/good/one");
    for (status, outcome) in
        [(503, "ok"), (404, "invalid_client"), (503, "temporarily_unavailable")]
    {
        world.host.serve("app", move |_, _| Ok(Reply::new(status, "")));
        world.wait(10 * MINUTE);
        assert_eq!(authorize_as(&world, "/good/one"), outcome);
    }
}
