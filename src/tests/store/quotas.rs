//! Each caller's share, over time and at the sizes that real Envoy makes slow.

use crate::base::limits;
use crate::tests::support::{Browser, DAY, MINUTE, World};

/// How many more codes this browser's user gets.
fn codes_left(world: &World, browser: &Browser) -> usize {
    let request = world.client("spa").authorize(&[]).via(browser);
    (0..1000).take_while(|_| request.send().is_ok()).count()
}

#[test]
fn a_share_comes_back_as_its_records_expire() {
    let (world, browser) =
        (World::with("store: {type: embedded, max_bytes: 64KiB}"), Browser::default());
    world.client("spa").code(&browser, &[]);
    let first = codes_left(&world, &browser);
    assert!((10..30).contains(&first), "{first}");
    world.wait(2 * MINUTE);
    world.maintain();
    assert_eq!(codes_left(&world, &browser), first + 1);
}

#[test]
fn refreshing_and_signing_out_for_weeks_uses_up_no_share() {
    let world = World::with("store: {type: embedded, max_bytes: 64KiB}");
    for id in ["wiki", "vault"] {
        let client = world.client(id);
        for _ in 0..10 {
            let mut tokens = client.sign_in(&Browser::default());
            for _ in 0..12 {
                world.wait(DAY / 4);
                world.maintain();
                tokens = client.refresh(&tokens.get("refresh_token")).send().ok();
            }
            client.log_out(&tokens.get("id_token")).send().ok();
        }
    }
}

#[test]
fn a_client_fills_only_its_own_part_of_the_table_of_devices() {
    let client = |n| format!("{{client_id: tv{n}, app_tag: staff, grant_types: '{DEVICE_CODE}'}}");
    let clients: Vec<_> = (0..limits::DEVICE_TABLE_PARTS).map(client).collect();
    let world = World::with(&format!("rps: [{}]", clients.join(", ")));
    let start = |id| world.client(id).post("/device_authorization", &[]).send().is_ok();
    let part = limits::WAITING_REQUESTS as usize / clients.len();
    let started = (0..part + 100).filter(|_| start("tv0")).count();
    assert!((part * 3 / 4..=part).contains(&started), "{started}");
    assert!((0..20).all(|_| start("tv1")));
}

const DEVICE_CODE: &str = "urn:ietf:params:oauth:grant-type:device_code";
