//! The embedded store's bounds, its sweep, and workers that race.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::key;
use crate::base::host::Host;
use crate::base::worker::block_on;
use crate::fuzzing;
use crate::runtime::store::{Expect, Key, RecordKind, Store, StoreError, Write};
use crate::tests::for_seeds;
use crate::tests::support::{DAY, MINUTE, SECOND, World};

const SMALL: &str = "store: {type: embedded, max_bytes: 64KiB}";
const VALUE: &[u8] = &[7; 100];
const ENTRY_OVERHEAD: usize = 32;

/// Writes until it is refused, and gives the keys that were taken.
fn fill(store: &World, kind: RecordKind, life: Duration) -> Vec<Key> {
    let keys = (0..u32::MAX).map(|number| Key::new(kind, &[b"fill", &number.to_be_bytes()]));
    keys.take_while(|&key| store.put(key, Expect::Absent, VALUE, life) != Err(StoreError::Full))
        .collect()
}

/// Lets a second go by with its sweeps, and gives the bytes that the grants' space then reports.
fn sweep(store: &World) -> usize {
    for _ in 0..5 {
        store.wait(SECOND / 5);
        store.maintain();
    }
    store.host.metrics.borrow()["oidc.store_bytes.space.grants"] as usize
}

/// Has another worker create `key` just before this one's write number `writes`. Says if it could.
fn race(store: &World, writes: usize, key: Key) -> Rc<Cell<Option<bool>>> {
    let config = store.provider.config();
    let (worker, won) = (Store::new(&config.store, config.site.tag()), Rc::new(Cell::new(None)));
    let report = won.clone();
    store.host.after_writes(writes, move |host| {
        let write = Write::Put { value: b"rival", expires: host.now() + DAY };
        report.set(
            block_on(worker.write(host, &key, Expect::Absent, write))
                .ok()
                .map(|version| version.is_some()),
        );
    });
    won
}

/// Another key, which is in the same bucket however many there are.
fn neighbour(mut key: Key) -> Key {
    key.hash[15] ^= 1;
    key
}

#[test]
fn a_full_store_refuses_new_records_and_evicts_none() {
    let store = World::with(SMALL);
    let keys = fill(&store, RecordKind::Grant, DAY);
    assert!((32 << 10..48 << 10).contains(&sweep(&store)));
    assert!(!store.provider.runtime.store.has_room(&store.host));
    assert!(keys.iter().all(|&key| store.value(key).is_some()));
}

#[test]
fn a_full_store_lets_a_record_grow_somewhat_and_be_deleted() {
    let store = World::with(SMALL);
    let key = fill(&store, RecordKind::Grant, DAY)[0];
    assert_eq!(store.put(key, store.current(key), &[7; 2000], DAY), Ok(true));
    assert_eq!(store.put(key, store.current(key), &[7; 20_000], DAY), Err(StoreError::Full));
    assert_eq!(store.write(key, store.current(key), Write::Delete), Ok(true));
    store.create(key, VALUE, DAY);
}

#[test]
fn a_full_store_still_takes_the_mark_of_a_revocation() {
    let store = World::with(SMALL);
    fill(&store, RecordKind::Grant, DAY);
    for number in 0..20 {
        store.create(key(number), b"", DAY);
    }
}

#[test]
fn a_full_space_takes_no_room_from_the_others() {
    let room_for_grants = fill(&World::with(SMALL), RecordKind::Grant, DAY).len();
    let store = World::with(SMALL);
    assert!(!fill(&store, RecordKind::PushedRequest, DAY).is_empty());
    assert!(!fill(&store, RecordKind::UsedProof, DAY).is_empty());
    assert_eq!(fill(&store, RecordKind::Grant, DAY).len(), room_for_grants);
    store.create(Key::new(RecordKind::UserGuesses, &[]), VALUE, DAY);
}

#[test]
fn a_full_store_recovers_with_no_traffic_as_records_expire() {
    let store = World::with(SMALL);
    store.create(key(0), VALUE, DAY);
    fill(&store, RecordKind::Grant, MINUTE);
    store.wait(MINUTE);
    assert_eq!(sweep(&store), ENTRY_OVERHEAD + VALUE.len());
    assert!(store.provider.runtime.store.has_room(&store.host));
    assert!(store.value(key(0)).is_some());
}

#[test]
fn the_sweep_goes_round_a_store_of_the_default_size_in_two_minutes() {
    let store = World::new();
    for number in 0..500 {
        store.create(key(number), VALUE, SECOND);
    }
    assert!((0..120).any(|_| sweep(&store) == 0));
}

#[test]
fn shared_data_gains_no_key_once_every_bucket_is_there() {
    let store = World::with(SMALL);
    let keys_after = |records: std::ops::Range<u32>| {
        for number in records {
            store.create(key(number), VALUE, SECOND);
            store.wait(SECOND);
        }
        store.host.shared_data().len()
    };
    assert_eq!(keys_after(0..200), keys_after(200..1000));
}

#[test]
fn a_new_size_loses_no_record() {
    let mut store = World::with(SMALL);
    let keys = fill(&store, RecordKind::Grant, DAY);
    for (size, has_room) in [("16MiB", true), ("16KiB", false)] {
        store.reconfigure(&SMALL.replace("64KiB", size));
        assert!(keys.iter().all(|&key| store.value(key).is_some()));
        assert_eq!(store.provider.runtime.store.has_room(&store.host), has_room);
    }
}

#[test]
fn the_byte_count_is_exact_after_random_writes_expiries_and_races() {
    for_seeds(10, |rng| {
        let store = World::with(SMALL);
        for _ in 0..200 {
            let own = key(rng.u32(..40));
            race(&store, rng.usize(..4), neighbour(key(rng.u32(..40))));
            let (value, life) = (vec![7; rng.usize(..300)], rng.u32(1..30) * SECOND);
            match rng.u8(..8) {
                0 => drop(sweep(&store)),
                1 => assert!(store.write(own, store.current(own), Write::Delete).is_ok()),
                _ => assert_eq!(store.put(own, store.current(own), &value, life), Ok(true)),
            }
        }
        let counted = sweep(&store);
        let live = (0..40).map(key).flat_map(|key| [key, neighbour(key)]);
        let sizes = live.filter_map(|key| Some(ENTRY_OVERHEAD + store.value(key)?.len()));
        assert_eq!(counted, sizes.sum::<usize>());
    });
}

/// The first record of a store takes three writes: the number of buckets, its bucket, and the count.
const WRITES: std::ops::Range<usize> = 0..3;

#[test]
fn of_two_workers_that_create_one_key_exactly_one_does() {
    for writes in WRITES {
        let store = World::with(SMALL);
        let rival_won = race(&store, writes, key(0));
        let won = store.put(key(0), Expect::Absent, b"first", DAY).unwrap();
        assert_eq!(rival_won.get(), Some(!won));
        assert_eq!(store.value(key(0)).unwrap(), if won { b"first" } else { b"rival" });
    }
}

#[test]
fn two_workers_that_write_to_one_bucket_both_succeed() {
    for writes in WRITES {
        let store = World::with(SMALL);
        race(&store, writes, neighbour(key(0)));
        store.create(key(0), b"first", DAY);
        assert_eq!(store.value(key(0)).unwrap(), b"first");
        assert_eq!(store.value(neighbour(key(0))).unwrap(), b"rival");
    }
}

#[test]
fn the_sweep_does_not_undo_a_write_that_overtakes_it() {
    // The sweep's turn, its cursor, the bucket, and the count.
    for writes in 0..4 {
        let store = World::with(SMALL);
        store.create(key(0), VALUE, SECOND / 10);
        race(&store, writes, neighbour(key(0)));
        assert_eq!(sweep(&store), ENTRY_OVERHEAD + b"rival".len());
        assert!(store.value(neighbour(key(0))).is_some());
    }
}

#[test]
fn a_bucket_that_is_cut_short_keeps_its_whole_entries_and_takes_more() {
    let store = World::with(SMALL);
    store.create(key(0), b"first", DAY);
    store.create(neighbour(key(0)), b"second", DAY);
    let mut data = store.host.shared_data().into_iter();
    let (name, bucket) = data.find(|(_, value)| value.ends_with(b"second")).unwrap();
    for length in 0..bucket.len() {
        store.host.overwrite(&name, &bucket[..length]);
        assert_eq!(store.value(key(0)).is_some(), length >= ENTRY_OVERHEAD + b"first".len());
        store.create(neighbour(key(0)), b"again", DAY);
        assert_eq!(store.value(neighbour(key(0))).unwrap(), b"again");
    }
}

#[test]
fn rubbish_in_shared_data_does_no_harm() {
    for_seeds(100, |rng| {
        let byte = |rng: &mut fastrand::Rng| [0, 0, 0, 1, 0xff, rng.u8(..)][rng.usize(..6)];
        fuzzing::buckets(&(0..rng.usize(..120)).map(|_| byte(rng)).collect::<Vec<_>>());
    });
}
