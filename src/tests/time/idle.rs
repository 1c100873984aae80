//! `ttl.session_idle`.

use crate::tests::support::{Browser, HOUR, MINUTE, MOMENT, SETTINGS, World, settings};

#[test]
fn each_use_gives_a_session_its_idle_time_again_up_to_its_full_life() {
    let world = World::with("ttl: {session_idle: 1h}");
    let (wiki, busy, idle) = (world.client("wiki"), Browser::default(), Browser::default());
    wiki.sign_in(&busy);
    wiki.sign_in(&idle);
    world.wait(HOUR - MOMENT);
    assert!(wiki.knows(&busy));
    world.wait(MOMENT);
    assert!(!wiki.knows(&idle));
    for _ in 1..14 {
        world.wait(30 * MINUTE);
        assert!(wiki.knows(&busy));
    }
    world.wait(30 * MINUTE);
    assert!(!wiki.knows(&busy));
}

#[test]
fn a_use_by_a_lenient_application_revives_nothing_at_a_strict_one() {
    let strict =
        SETTINGS.replace("client_id: spa\n", "client_id: spa\n    ttl: {session_idle: 10m}\n");
    let world = World::of(settings(&strict, "{}"));
    let (wiki, spa, browser) = (world.client("wiki"), world.client("spa"), Browser::default());
    spa.sign_in(&browser);
    for (pause, is_known) in [(9 * MINUTE, true), (10 * MINUTE, false)] {
        world.wait(pause);
        assert!(wiki.knows(&browser));
        world.wait(5 * MINUTE);
        assert_eq!(spa.knows(&browser), is_known);
    }
}

#[test]
fn uses_that_follow_closely_write_nothing() {
    let world =
        World::with("ttl: {session_idle: 1h}\nguards: [{hosts: wiki.test, client_id: wiki}]");
    let browser = Browser::default();
    world.client("wiki").sign_in(&browser);
    world.sent_on(&browser, &world.guard_callback(&browser, "wiki.test/"));
    for (pause, writes) in [(MINUTE - MOMENT, false), (MOMENT, true)] {
        let before = world.host.shared_data();
        world.wait(pause);
        assert!(world.navigate(&browser, "wiki.test/").is_ok());
        assert_eq!(world.host.shared_data() != before, writes);
    }
}
