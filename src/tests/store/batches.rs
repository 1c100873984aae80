//! How many calls to etcd a piece of work takes, and transactions that share one.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::key;
use crate::base::encoding::from_base64url;
use crate::base::host::{Host, LocalFuture, Reply};
use crate::base::worker::{block_on, poll_once};
use crate::runtime::store::{Expect, StoreResult, Version, Write};
use crate::tests::etcd::{self, Prefix};
use crate::tests::support::{
    Answer, Browser, Draft, HOUR, MINUTE, MOMENT, Mishap, SETTINGS, World, settings,
};

/// Gives the outcome, and the number of transactions' calls that it took. Leases are not counted.
fn counting<T>(world: &World, work: impl FnOnce() -> T) -> (T, usize) {
    world.host.calls.take();
    (work(), world.host.calls_to("/v3/kv/txn"))
}

fn creation<'a>(
    world: &'a World,
    number: u32,
    value: &'a [u8],
    life: Duration,
) -> LocalFuture<'a, StoreResult<Option<Version>>> {
    let write = Write::Put { value, expires: world.host.now() + life };
    let store = &world.provider.runtime.store;
    Box::pin(async move { store.write(&world.host, &key(number), Expect::Absent, write).await })
}

/// One that has the record 0, and a lease for more that live an hour.
fn warm() -> World {
    let world = etcd::world();
    world.create(key(0), b"old", HOUR);
    world
}

fn with_spa(setting: &str) -> World {
    let spa = "  - client_id: spa\n";
    Prefix::new().world(&SETTINGS.replace(spa, &format!("{spa}    {setting}\n")))
}

/// One where `spa` gets no refresh tokens, and where the leases have been made.
fn with_leases() -> World {
    let world = with_spa("enable_refresh_token: false");
    for id in ["spa", "wiki"] {
        world.client(id).sign_in(&Browser::default());
    }
    world
}

#[test]
fn a_password_sign_in_takes_seven_calls_and_single_sign_on_four() {
    let world = &with_leases();
    let (client, browser) = (world.client("spa"), Browser::default());
    assert_eq!(counting(world, || client.sign_in(&browser)).1, 7);
    assert_eq!(counting(world, || client.sign_in(&browser)).1, 4);
}

#[test]
fn a_refresh_token_takes_two_calls_more_and_an_applications_first_visit_none() {
    let world = &with_leases();
    let (wiki, browser) = (world.client("wiki"), Browser::default());
    world.client("spa").sign_in(&browser);
    assert_eq!(counting(world, || wiki.sign_in(&browser)).1, 6);
}

#[test]
fn the_other_calls_are_as_many_as_the_manual_says() {
    let world = &with_leases();
    let (wiki, job) = (world.client("wiki"), world.client("job"));
    let tokens = wiki.sign_in(&Browser::default());
    job.machine_token(&[]).send().ok();
    let requests = [
        wiki.refresh(&tokens.get("refresh_token")),
        wiki.post("/introspect", &[("token", &tokens.get("access_token"))]),
        job.machine_token(&[]),
    ];
    assert_eq!(requests.map(|request| counting(world, || request.send().ok()).1), [3, 2, 1]);
}

#[test]
fn writes_that_share_a_call_get_their_versions() {
    let world = &warm();
    let writes = [1, 2].map(|number| creation(world, number, b"new", HOUR));
    let (versions, calls) = counting(world, || block_on(join_all(writes)));
    assert_eq!(calls, 1);
    let expected = versions.into_iter().map(|version| Expect::Version(version.unwrap().unwrap()));
    assert!(expected.eq([1, 2].map(|number| world.current(key(number)))));
}

#[test]
fn a_write_that_loses_its_race_takes_no_other_with_it() {
    let world = &warm();
    let writes = [1, 0, 2].map(|number| creation(world, number, b"new", HOUR));
    let written = block_on(join_all(writes)).into_iter().map(|version| version.unwrap().is_some());
    assert!(written.eq([true, false, true]));
    assert_eq!([0, 1, 2].map(|number| world.value(key(number)).unwrap()), [b"old", b"new", b"new"]);
}

#[test]
fn of_two_writes_to_one_key_only_one_succeeds() {
    let world = &warm();
    let old = world.current(key(0));
    let (store, first) = (&world.provider.runtime.store, key(0));
    let deletions = [(); 2].map(|()| store.write(&world.host, &first, old, Write::Delete));
    let creations = [b"a", b"b"].map(|value| creation(world, 1, value, HOUR));
    for outcomes in [block_on(join_all(deletions)), block_on(join_all(creations))] {
        assert_eq!(outcomes.into_iter().filter_map(Result::unwrap).count(), 1);
    }
}

#[test]
fn each_reader_of_a_shared_call_gets_its_own_keys() {
    let world = &warm();
    world.create(key(1), b"one", HOUR);
    let wanted = [vec![key(1), key(2)], vec![key(0)], vec![key(2), key(0), key(1)]];
    let reads = wanted.iter().map(|keys| world.provider.runtime.store.get_all(&world.host, keys));
    let (found, calls) = counting(world, || block_on(join_all(reads)));
    assert_eq!(calls, 1);
    for (keys, found) in wanted.iter().zip(found) {
        let values = found.unwrap().into_iter().map(|one| one.map(|stored| stored.value));
        assert!(values.eq(keys.iter().map(|&key| world.value(key))));
    }
}

#[test]
fn a_batch_stays_within_etcds_limits() {
    let large = vec![7; 150 << 10];
    for (count, value, calls) in [(200, &b"small"[..], 4), (12, &large, 12)] {
        let world = &warm();
        let writes = (1..=count).map(|number| creation(world, number, value, HOUR));
        let mut writes: Vec<_> = writes.collect();
        let ((), made) = counting(world, || {
            while !writes.is_empty() {
                writes.retain_mut(|write| {
                    poll_once(write.as_mut()).map(|written| written.unwrap().unwrap()).is_none()
                });
            }
        });
        assert_eq!(made, calls);
    }
}

#[test]
fn a_write_does_not_fail_with_anothers_lost_lease_or_with_a_lost_reply() {
    for loses_lease in [true, false] {
        let prefix = Prefix::new();
        let world = &prefix.world(SETTINGS);
        world.create(key(0), b"old", HOUR);
        if loses_lease {
            etcd::call("/v3/lease/revoke", &json!({"ID": prefix.pairs()[0].lease}));
        } else {
            world.host.after_calls(0, Mishap::LostReply);
        }
        let forever = Duration::MAX;
        let writes = [creation(world, 1, b"a", HOUR), creation(world, 2, b"b", forever)];
        assert!(block_on(join_all(writes)).into_iter().all(|written| written.unwrap().is_some()));
    }
}

#[test]
fn a_shared_call_outlives_the_request_that_made_it() {
    let world = &warm();
    let [mut leaver, mut stayer] = [1, 2].map(|number| creation(world, number, b"new", HOUR));
    let (written, calls) = counting(world, || {
        assert!([poll_once(leaver.as_mut()), poll_once(stayer.as_mut())] == [None, None]);
        assert!(poll_once(leaver.as_mut()).is_none());
        assert_eq!(world.host.calls_to("/v3/kv/txn"), 1);
        drop(leaver);
        block_on(stayer)
    });
    assert_eq!((written.unwrap().is_some(), calls), (true, 1));
}

#[test]
fn a_read_does_not_join_a_call_that_was_made_before_it() {
    let prefix = Prefix::new();
    let (world, other) = (&prefix.world(SETTINGS), &prefix.world(SETTINGS));
    let wanted = key(0);
    let mut early = Box::pin(world.provider.runtime.store.get(&world.host, &wanted));
    while world.host.calls_to("/v3/kv/txn") == 0 {
        assert!(poll_once(early.as_mut()).is_none());
    }
    other.create(wanted, b"since", HOUR);
    world.wait(MOMENT);
    assert_eq!(world.value(wanted).unwrap(), b"since");
    assert_eq!(block_on(early), Ok(None));
}

#[test]
fn a_burst_of_first_writes_makes_one_lease() {
    let world = &etcd::world();
    let writes = (0..20).map(|number| creation(world, number, b"new", MINUTE));
    assert!(block_on(join_all(writes)).into_iter().all(|written| written.unwrap().is_some()));
    assert_eq!(world.host.calls_to("/v3/lease/grant"), 1);
}

#[test]
fn a_burst_of_first_reads_signs_in_to_etcd_once() {
    let store = "store: {type: etcd, cluster: etcd, username: oidc, password: secret}";
    let world = &World::of(settings(SETTINGS, store));
    world.host.serve("etcd", |_, _| Ok(Reply::new(200, r#"{"header": {}, "token": "a"}"#)));
    let keys = Vec::from_iter((0..20).map(key));
    block_on(join_all(keys.iter().map(|key| world.provider.runtime.store.get(&world.host, key))));
    assert_eq!(world.host.calls_to("/v3/auth/authenticate"), 1);
}

#[test]
fn two_users_who_join_one_application_at_once_get_sids_of_their_own() {
    let world = &with_spa("id_token_claims: {sub: '${request.login_hint}'}");
    let (spa, browser) = (world.client("spa"), Browser::default());
    spa.code(&browser, &[("login_hint", "first")]);
    let requests =
        ["second", "third"].map(|sub| spa.authorize(&[("login_hint", sub)]).via(&browser));
    let answers = block_on(join_all(requests.iter().map(Draft::start)));
    let sid = |answer: &Answer| {
        let id_token = spa.redeem(&answer.get("code")).send().get("id_token");
        let payload = from_base64url(id_token.split('.').nth(1).unwrap()).unwrap();
        serde_json::from_slice::<Value>(&payload).unwrap()["sid"].take()
    };
    assert_ne!(sid(&answers[0]), sid(&answers[1]));
}
