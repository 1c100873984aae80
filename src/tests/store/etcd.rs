//! The etcd store's leases, its retries, and replies that are not what they should be.

use std::collections::BTreeSet;

use serde_json::json;

use super::key;
use crate::base::host::{Host, Reply};
use crate::base::time::Timestamp;
use crate::base::worker::block_on;
use crate::runtime::store::{Expect, StoreError, Write};
use crate::tests::etcd::{self, Prefix};
use crate::tests::support::{DAY, HOUR, MINUTE, Mishap, SECOND, SETTINGS, World};

fn store() -> (Prefix, World) {
    let prefix = Prefix::new();
    let world = prefix.world(SETTINGS);
    (prefix, world)
}

fn is_outage(store: &World) -> bool {
    let get = block_on(store.provider.runtime.store.get(&store.host, &key(0)));
    let put = store.put(key(0), Expect::Absent, b"value", MINUTE);
    matches!((get, put), (Err(StoreError::Outage(_)), Err(StoreError::Outage(_))))
}

#[test]
fn a_lease_outlasts_its_record_but_not_by_much() {
    for life in [SECOND, MINUTE, 8 * HOUR, 30 * DAY, 10 * 366 * DAY] {
        let (prefix, store) = store();
        store.create(key(0), b"value", life);
        let lease = etcd::call("/v3/lease/timetolive", &json!({"ID": prefix.pairs()[0].lease}));
        let granted = lease["grantedTTL"].as_str().unwrap().parse::<u32>().unwrap() * SECOND;
        assert!(
            life < granted && granted <= life + life / 4 + 32 * SECOND,
            "{life:?}, {granted:?}"
        );
    }
}

#[test]
fn a_record_that_never_expires_has_no_lease() {
    let (prefix, store) = store();
    let forever = Write::Put { value: b"epoch", expires: Timestamp::NEVER };
    assert_eq!(store.write(key(0), Expect::Absent, forever), Ok(true));
    assert_eq!(prefix.pairs()[0].lease, None);
}

#[test]
fn a_replicas_records_share_leases_and_two_replicas_share_none() {
    let prefix = Prefix::new();
    for first in [0, 25] {
        let replica = prefix.world(SETTINGS);
        // They draw the same ids, so the second finds its first choices taken.
        for number in first..first + 25 {
            replica.create(key(number), b"value", 8 * HOUR);
        }
    }
    let leases: BTreeSet<_> = prefix.pairs().into_iter().map(|pair| pair.lease.unwrap()).collect();
    assert_eq!(leases.len(), 2, "{leases:?}");
}

#[test]
fn the_sweep_revokes_overdue_leases_of_any_replica_and_no_others() {
    let prefix = Prefix::new();
    let (gone, sweeper) = (prefix.world(SETTINGS), prefix.world(SETTINGS));
    let lives = [HOUR, 8 * HOUR, 30 * DAY];
    for (number, life) in (0..).zip(lives) {
        gone.create(key(number), b"value", life);
    }
    // By etcd's own clock no time passes, as if elections kept renewing the leases.
    let records_after = |time| {
        sweeper.wait(time);
        sweeper.maintain();
        prefix.pairs().iter().filter(|pair| pair.key.contains("/grants/")).count()
    };
    let waits = [SECOND, HOUR - SECOND, HOUR / 4 + MINUTE, 10 * HOUR, 40 * DAY];
    assert_eq!(waits.map(records_after), [3, 3, 2, 1, 0]);
    assert!(prefix.pairs().is_empty());
}

#[test]
fn the_sweep_calls_etcd_once_a_minute_while_nothing_is_due() {
    let store = etcd::world();
    for _ in 0..=180 {
        store.maintain();
        store.wait(SECOND);
    }
    assert_eq!(store.host.calls_to("/v3/kv/range"), 3);
}

#[test]
fn a_lease_that_etcd_has_lost_is_granted_again() {
    let (prefix, store) = store();
    store.create(key(0), b"value", HOUR);
    etcd::call("/v3/lease/revoke", &json!({"ID": prefix.pairs()[0].lease}));
    store.create(key(1), b"value", HOUR);
    assert!(prefix.pairs()[0].lease.is_some());
}

#[test]
fn a_write_whose_reply_is_lost_is_known_to_have_succeeded() {
    // The lease, its index key, and then the transaction.
    for calls in 0..3 {
        let store = etcd::world();
        store.host.after_calls(calls, Mishap::LostReply);
        store.create(key(0), b"value", HOUR);
    }
}

#[test]
fn a_lost_reply_does_not_pass_anothers_equal_write_off_as_ones_own() {
    let store = etcd::world();
    let mark = Write::Put { value: b"", expires: store.host.now() + HOUR };
    assert_eq!(store.write(key(0), Expect::Absent, mark), Ok(true));
    store.host.after_calls(0, Mishap::LostReply);
    assert_eq!(store.write(key(0), Expect::Absent, mark), Ok(false));
}

#[test]
fn a_record_of_a_later_format_is_an_outage_and_is_left_alone() {
    let (prefix, store) = store();
    store.create(key(0), b"value", HOUR);
    let mut pair = prefix.pairs().remove(0);
    pair.value[0] += 1;
    prefix.put([(&pair.key, pair.value.clone())]);
    assert!(is_outage(&store));
    assert_eq!(prefix.pairs()[0].value, pair.value);
}

#[test]
fn another_servers_answer_is_an_outage_rather_than_an_absent_key() {
    for (status, body) in [(200, "{}"), (200, "<html>"), (200, ""), (404, "not found")] {
        let store = etcd::world();
        store.host.serve("etcd", move |_, _| Ok(Reply::new(status, body)));
        assert!(is_outage(&store), "{status} {body}");
    }
}
