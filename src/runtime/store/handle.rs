//! One request's way to the store.
//!
//! It counts each call, and saves work in the way that suits the store. A remote one is spared round
//! trips: keys are fetched ahead, and a write begins with what was last seen. The embedded one can
//! tell cheaply that nothing has changed, so work that rests on it need not be done again.

use std::cell::RefCell;
use std::time::Duration;

use super::backend::Store;
use super::contract::{Expect, StoreError, StoreResult, Stored, Version, Write};
use super::key::Key;
use crate::base::error::Result;
use crate::base::host::Metrics;
use crate::base::limits;
use crate::base::time::Timestamp;

/// What one request has read.
#[derive(Default)]
pub struct Reads {
    /// The last that it read or wrote of each key of a remote store.
    seen: RefCell<Vec<Seen>>,
    /// Filled during [`StoreHandle::track`].
    tracked: RefCell<Option<ReadSet>>,
}

struct Seen {
    key: Key,
    /// `None` for a key that was absent.
    value: Option<Stored>,
    /// It was fetched along with other keys, for a read that is yet to come.
    is_prefetched: bool,
}

/// The keys that a piece of work has read, each with the version of its value if it had one.
#[derive(Default)]
pub struct ReadSet(Vec<(Key, Option<Version>)>);

/// Reads and writes values as they are stored. [`crate::runtime::records`] adds types and sealing.
#[derive(Clone, Copy)]
pub struct StoreHandle<'a> {
    pub store: &'a Store,
    pub reads: &'a Reads,
    pub metrics: Metrics<'a>,
}

impl Reads {
    fn find(&self, key: &Key, is_prefetched: bool) -> Option<Option<Stored>> {
        let seen = self.seen.borrow();
        let found = seen.iter().find(|one| one.key == *key && one.is_prefetched == is_prefetched);
        found.map(|one| one.value.clone())
    }

    fn note(&self, key: Key, value: Option<Stored>, is_prefetched: bool) {
        self.forget(&key);
        self.seen.borrow_mut().push(Seen { key, value, is_prefetched });
    }

    fn forget(&self, key: &Key) {
        self.seen.borrow_mut().retain(|one| one.key != *key);
    }
}

impl StoreHandle<'_> {
    /// `None` if the key is absent or has expired.
    pub async fn get(self, key: &Key) -> Result<Option<Stored>> {
        let host = self.metrics.host;
        let stored = match self.reads.find(key, true) {
            Some(prefetched) => prefetched,
            None => self.observe(host.now(), self.store.get(host, key).await)?,
        };
        if self.is_remote() {
            self.reads.note(*key, stored.clone(), false);
        } else if let Some(ReadSet(versions)) = &mut *self.reads.tracked.borrow_mut() {
            versions.push((*key, stored.as_ref().map(|stored| stored.version)));
        }
        Ok(stored)
    }

    /// Says whether the key was as expected, and so was written. It is charged to no one's quota.
    pub async fn write(self, key: &Key, expect: Expect, write: Write<'_>) -> Result<bool> {
        // First, since a write that fails may still have happened.
        self.forget(key);
        let host = self.metrics.host;
        let written = self.observe(host.now(), self.store.write(host, key, expect, write).await)?;
        if let (Some(version), Write::Put { value, expires }) = (written, write)
            && self.is_remote()
        {
            self.reads.note(*key, Some(Stored { value: value.to_vec(), version, expires }), false);
        }
        Ok(written.is_some())
    }

    /// Replaces a value with what `change` makes of it, again if someone else writes in between. An
    /// absent value reads as empty.
    pub async fn replace(
        self,
        key: &Key,
        lifetime: Duration,
        change: &dyn Fn(&[u8]) -> Vec<u8>,
    ) -> Result<()> {
        for _ in 0..limits::WRITE_RACES {
            let (value, expect) = match self.get(key).await? {
                Some(old) => (change(&old.value), Expect::Version(old.version)),
                None => (change(&[]), Expect::Absent),
            };
            let expires = self.metrics.host.now() + lifetime;
            if self.write(key, expect, Write::Put { value: &value, expires }).await? {
                return Ok(());
            }
        }
        Err(StoreError::Contended("a value").into())
    }

    /// Whether a new grant would be taken, as far as can be told without writing one.
    pub fn has_room(self) -> bool {
        self.store.has_room(self.metrics.host)
    }

    /// Fetches in one call the keys that this request is about to read.
    ///
    /// The next read of each gets what was there now. So never prefetch past a write that the read
    /// has to follow.
    pub async fn prefetch(self, keys: impl FnOnce() -> Vec<Key>) -> Result<()> {
        let mut keys = if self.is_remote() { keys() } else { Vec::new() };
        keys.retain(|key| self.reads.find(key, true).is_none());
        if keys.len() > 1 {
            let host = self.metrics.host;
            let values = self.observe(host.now(), self.store.get_all(host, &keys).await)?;
            keys.into_iter().zip(values).for_each(|(key, value)| self.reads.note(key, value, true));
        }
        Ok(())
    }

    /// Drops what was prefetched of `key`, so that its next read follows this request's writes.
    pub fn forget(self, key: &Key) {
        self.reads.forget(key);
    }

    /// What this request last read or wrote of `key`, if that saves a round trip. It may be out of date.
    pub fn last_seen(self, key: &Key) -> Option<Option<Stored>> {
        self.reads.find(key, false)
    }

    /// Does `work`, and gives what it has read. `None` if only a call could tell whether that changes.
    pub async fn track<T>(self, work: impl Future<Output = T>) -> (T, Option<ReadSet>) {
        self.reads.tracked.replace((!self.is_remote()).then(ReadSet::default));
        (work.await, self.reads.tracked.take())
    }

    /// Whether the work that read `read_set` would find the same again. Comparing versions is far
    /// cheaper than opening records.
    pub fn is_unchanged(self, ReadSet(versions): &ReadSet) -> bool {
        let Store::Embedded(store) = self.store else { return false };
        let current = |key| store.get(self.metrics.host, key).map(|stored| stored.version);
        versions.iter().all(|(key, version)| current(key) == *version)
    }

    fn is_remote(self) -> bool {
        matches!(self.store, Store::Remote(_))
    }

    /// Counts a call that has `started` then.
    fn observe<T>(self, started: Timestamp, result: StoreResult<T>) -> Result<T> {
        self.metrics.count(
            "store_calls",
            &[("outcome", result.as_ref().map_or_else(StoreError::outcome, |_| "ok"))],
        );
        if self.is_remote() {
            self.metrics.time("store_latency_ms", &[], self.metrics.host.now().since(started));
        }
        Ok(result?)
    }

    /// Counts a write that is not made, since its owner's quota is used up.
    pub fn refuse_over_quota<T>(self) -> Result<T> {
        self.observe(self.metrics.host.now(), Err(StoreError::OverShare))
    }
}
