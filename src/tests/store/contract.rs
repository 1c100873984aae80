//! What every store does. Each case is a test of each store.

use std::collections::BTreeMap;

use super::key;
use crate::base::host::{Host, Reply};
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::base::worker::block_on;
use crate::runtime::store::{Expect, Key, RecordKind, Store, StoreError, Write};
use crate::tests::simulation;
use crate::tests::support::{DAY, MINUTE, MOMENT, SECOND, SETTINGS, World, settings};

macro_rules! on_each_store {
    ($($case:ident,)*) => {
        mod embedded {
            $(#[test] fn $case() { super::$case(&super::World::new()) })*
        }

        mod etcd {
            $(#[test] fn $case() { super::$case(&crate::tests::etcd::world()) })*
        }

        mod simulated_etcd {
            $(#[test] fn $case() { super::$case(&super::on_simulated_etcd()) })*
        }
    };
}

// A case that is missing here is dead code, which the linter refuses.
on_each_store! {
    any_bytes_come_back_under_their_own_key,
    a_key_is_created_once,
    a_version_is_good_for_one_write_even_of_the_same_bytes,
    a_version_never_comes_back_after_a_deletion,
    writes_to_other_keys_change_no_version,
    a_record_expires_to_the_millisecond_and_its_key_is_then_free,
    a_write_sets_a_new_expiry_sooner_or_later,
    a_record_may_never_expire,
    a_record_may_be_as_large_as_the_limit_and_no_larger,
    kinds_and_parts_make_keys_of_their_own,
    an_issuers_workers_share_records_and_other_issuers_do_not,
    random_operations_agree_with_a_map,
}

/// The simulator's findings hold for etcd only so far as its stand-in behaves like one.
fn on_simulated_etcd() -> World {
    let world = World::of(settings(SETTINGS, "store: {type: etcd, cluster: etcd}"));
    let etcd = simulation::world::Etcd::default();
    world.host.serve("etcd", move |_, call| {
        let (status, body) = etcd.answer(&call.path, &call.body);
        Ok(Reply::new(status, body.to_string()))
    });
    world
}

fn any_bytes_come_back_under_their_own_key(store: &World) {
    let values = [Vec::new(), vec![0], (0..=255).collect()];
    for (number, value) in (0..).zip(&values) {
        store.create(key(number), value, MINUTE);
    }
    assert_eq!([0, 1, 2].map(|number| store.value(key(number)).unwrap()), values);
    assert_eq!(store.value(key(3)), None);
}

fn a_key_is_created_once(store: &World) {
    store.create(key(0), b"same", MINUTE);
    for value in [b"same", b"else"] {
        assert_eq!(store.put(key(0), Expect::Absent, value, MINUTE), Ok(false));
    }
    assert_eq!(store.value(key(0)).unwrap(), b"same");
}

fn a_version_is_good_for_one_write_even_of_the_same_bytes(store: &World) {
    let first = store.create(key(0), b"same", MINUTE);
    assert_eq!(store.put(key(0), first, b"same", MINUTE), Ok(true));
    assert_eq!(store.put(key(0), first, b"same", MINUTE), Ok(false));
    assert_eq!(store.write(key(0), first, Write::Delete), Ok(false));
    assert_eq!(store.value(key(0)).unwrap(), b"same");
}

fn a_version_never_comes_back_after_a_deletion(store: &World) {
    let first = store.create(key(0), b"same", MINUTE);
    assert_eq!(store.write(key(0), first, Write::Delete), Ok(true));
    assert_eq!(store.write(key(0), first, Write::Delete), Ok(false));
    assert_eq!(store.put(key(0), first, b"same", MINUTE), Ok(false));
    assert_ne!(store.create(key(0), b"same", MINUTE), first);
}

fn writes_to_other_keys_change_no_version(store: &World) {
    let version = store.create(key(0), b"first", MINUTE);
    for number in 1..20 {
        store.create(key(number), b"other", MINUTE);
    }
    assert_eq!(store.current(key(0)), version);
}

fn a_record_expires_to_the_millisecond_and_its_key_is_then_free(store: &World) {
    store.create(key(0), b"old", MINUTE);
    store.wait(MINUTE - MOMENT);
    assert!(store.value(key(0)).is_some());
    store.wait(MOMENT);
    assert_eq!(store.value(key(0)), None);
    store.create(key(0), b"new", MINUTE);
    assert_eq!(store.value(key(0)).unwrap(), b"new");
}

fn a_write_sets_a_new_expiry_sooner_or_later(store: &World) {
    for (number, life) in [(0, SECOND), (1, DAY)] {
        let version = store.create(key(number), b"value", MINUTE);
        assert_eq!(store.put(key(number), version, b"value", life), Ok(true));
    }
    store.wait(SECOND);
    assert_eq!(store.value(key(0)), None);
    store.wait(MINUTE);
    assert!(store.value(key(1)).is_some());
}

fn a_record_may_never_expire(store: &World) {
    let forever = Write::Put { value: b"epoch", expires: Timestamp::NEVER };
    assert_eq!(store.write(key(0), Expect::Absent, forever), Ok(true));
    store.wait(100 * 365 * DAY);
    assert!(store.value(key(0)).is_some());
}

fn a_record_may_be_as_large_as_the_limit_and_no_larger(store: &World) {
    let value = vec![7; limits::RECORD + 1];
    assert_eq!(store.put(key(0), Expect::Absent, &value, MINUTE), Err(StoreError::TooLarge));
    assert_ne!(store.create(key(0), &value[1..], MINUTE), Expect::Absent);
}

fn kinds_and_parts_make_keys_of_their_own(store: &World) {
    store.create(Key::new(RecordKind::Grant, &[b"ab", b"c"]), b"value", MINUTE);
    assert_eq!(store.value(Key::new(RecordKind::Session, &[b"ab", b"c"])), None);
    assert_eq!(store.value(Key::new(RecordKind::Grant, &[b"a", b"bc"])), None);
}

fn an_issuers_workers_share_records_and_other_issuers_do_not(store: &World) {
    store.create(key(0), b"value", MINUTE);
    let config = store.provider.config();
    let get = |tag| block_on(Store::new(&config.store, tag).get(&store.host, &key(0))).unwrap();
    assert!(get(config.site.tag()).is_some());
    assert_eq!(get("another"), None);
}

fn random_operations_agree_with_a_map(store: &World) {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut model = BTreeMap::new();
    for step in 0..150_u32 {
        store.wait(rng.u32(..4) * SECOND);
        model.retain(|_, (_, expires)| store.host.now() < *expires);
        let (number, value) = (rng.u32(..6), step.to_be_bytes().to_vec());
        let expires = store.host.now() + rng.u32(1..60) * SECOND;
        let (key, put) = (key(number), Write::Put { value: &value, expires });
        assert_eq!(store.value(key), model.get(&number).cloned().map(|(value, _)| value));
        let is_there = model.contains_key(&number);
        if is_there && rng.u8(..4) == 0 {
            assert_eq!(store.write(key, store.current(key), Write::Delete), Ok(true));
            model.remove(&number);
        } else if is_there && rng.bool() {
            assert_eq!(store.write(key, Expect::Absent, put), Ok(false));
        } else {
            assert_eq!(store.write(key, store.current(key), put), Ok(true));
            model.insert(number, (value, expires));
        }
    }
}
