//! The store in Envoy's shared data.
//!
//! Envoy can neither delete nor list keys there, so each space is a fixed set of buckets, with a
//! count of the bytes in them. Writes drop a bucket's expired entries, and a sweep visits the rest.

use std::cell::OnceCell;

use super::bucket::{self, ENTRY_OVERHEAD, Entry};
use crate::base::encoding::base64url;
use crate::base::host::shared_data::{MAX_RACES, SharedCounter};
use crate::base::host::{Host, Metrics};
use crate::base::id::Id;
use crate::runtime::store::contract::{
    Expect, Room, StoreError, StoreResult, Stored, Version, Write,
};
use crate::runtime::store::key::{Key, Space};

/// Buckets are copied whole at every access, so they are kept to about this size when full.
const BUCKET_BYTES: u64 = 4096;
const MAX_BUCKETS: u64 = 1 << 18;
/// The throttle's tables are bounded by their slots, and need less than this.
const THROTTLE_BYTES: u64 = 16 << 20;
/// No sealed record is this short: only marks are, and the epoch.
const MARK_BYTES: usize = 16;

/// Workers take turns, so that the sweep's pace does not depend on their number.
const SWEEP_INTERVAL_MS: u64 = 200;
const SWEEP_BUCKETS: u64 = 128;
/// Once a space is three quarters full, room matters more than a millisecond of a worker's time.
const URGENT_SWEEP_BUCKETS: u64 = 1024;

/// The store in Envoy's shared data, which lasts as long as the process.
pub struct Embedded {
    /// By `Space`.
    spaces: [Buckets; 4],
    last_sweep: SharedCounter,
    /// Remembered once it has been read.
    pub epoch: OnceCell<Id>,
}

struct Buckets {
    space: Space,
    prefix: String,
    capacity: u64,
    /// Fixed by the first write, so that a new `max_bytes` loses no record.
    count: OnceCell<u64>,
    stored_count: SharedCounter,
    used: SharedCounter,
    cursor: SharedCounter,
}

impl Embedded {
    pub fn new(namespace: &str, max_bytes: u64) -> Self {
        let buckets = |space: Space| {
            // The "1" is the format's version. Short keys need no allocation in Envoy.
            let prefix = format!("{namespace}1{}", space as u8);
            Buckets {
                space,
                capacity: match space {
                    Space::Grants => max_bytes / 4 * 3,
                    Space::Proofs | Space::Requests => max_bytes / 8,
                    Space::Throttle => THROTTLE_BYTES,
                },
                count: OnceCell::new(),
                stored_count: SharedCounter(format!("{prefix}.n")),
                used: SharedCounter(format!("{prefix}.u")),
                cursor: SharedCounter(format!("{prefix}.c")),
                prefix,
            }
        };
        Self {
            spaces: Space::ALL.map(buckets),
            last_sweep: SharedCounter(format!("{namespace}1.s")),
            epoch: OnceCell::new(),
        }
    }

    fn space(&self, space: Space) -> &Buckets {
        let [grants, proofs, requests, throttle] = &self.spaces;
        match space {
            Space::Grants => grants,
            Space::Proofs => proofs,
            Space::Requests => requests,
            Space::Throttle => throttle,
        }
    }

    pub fn get(&self, host: &dyn Host, key: &Key) -> Option<Stored> {
        let bucket = host.shared_get(&self.space(key.space).name_for(host, key))?;
        let entry = bucket::live(&bucket.value, host.now()).find(|entry| entry.hash == key.hash)?;
        let version = Version(entry.version.into());
        Some(Stored { value: entry.value.to_vec(), version, expires: entry.expires })
    }

    pub fn write(
        &self,
        host: &dyn Host,
        key: &Key,
        expect: Expect,
        write: Write,
    ) -> StoreResult<Option<Version>> {
        let buckets = self.space(key.space);
        let name = buckets.name_for(host, key);
        let now = host.now();
        for _ in 0..MAX_RACES {
            let shared = host.shared_get(&name);
            let revision = shared.as_ref().map(|shared| shared.revision);
            let old = shared.map(|shared| shared.value).unwrap_or_default();
            let current = bucket::live(&old, now).find(|entry| entry.hash == key.hash);
            let found = current
                .map_or(Expect::Absent, |entry| Expect::Version(Version(entry.version.into())));
            if found != expect {
                return Ok(None);
            }
            // No two writes to a bucket start from one revision, so it serves as a version.
            let version = revision.unwrap_or(0);
            let others = bucket::live(&old, now).filter(|entry| entry.hash != key.hash);
            let new = match write {
                Write::Delete => bucket::pack(others, old.len()),
                Write::Put { value, expires } => {
                    let entry = Entry { hash: key.hash, expires, version, value };
                    bucket::pack(others.chain([entry]), old.len() + ENTRY_OVERHEAD + value.len())
                }
            };
            let is_new = current.is_none()
                && !key.may_use_reserve
                && matches!(write, Write::Put { value, .. } if value.len() > MARK_BYTES);
            if new.len() > old.len() && !buckets.admits(host, new.len() - old.len(), is_new) {
                return Err(StoreError::Full);
            }
            if buckets.replace(host, &name, old.len(), &new, revision) {
                return Ok(Some(Version(version.into())));
            }
        }
        Err(StoreError::Contended("a bucket"))
    }

    pub fn has_room(&self, host: &dyn Host) -> bool {
        self.space(Space::Grants).admits(host, BUCKET_BYTES as usize, true)
    }

    pub fn room(&self, host: &dyn Host, space: Space) -> Room {
        let buckets = self.space(space);
        let free = buckets.limit_for_new().saturating_sub(buckets.used(host));
        Room { capacity: buckets.capacity, free }
    }

    pub fn sweep(&self, metrics: Metrics) {
        let host = metrics.host;
        let turn = host.now().millis() / SWEEP_INTERVAL_MS;
        if self.last_sweep.get(host) == turn || self.last_sweep.update(host, |_| turn) == turn {
            return;
        }
        for buckets in &self.spaces {
            buckets.sweep(host);
            let labels = [("space", buckets.space.name())];
            metrics.gauge("store_bytes", &labels, buckets.used(host));
            metrics.gauge("store_capacity_bytes", &labels, buckets.capacity);
        }
    }
}

impl Buckets {
    fn count(&self, host: &dyn Host) -> u64 {
        *self.count.get_or_init(|| {
            let wanted = (self.capacity / BUCKET_BYTES).clamp(16, MAX_BUCKETS);
            let keep = |stored| if stored == 0 { wanted } else { stored };
            keep(self.stored_count.update(host, keep))
        })
    }

    fn name(&self, index: u64) -> String {
        let [.., a, b, c] = index.to_be_bytes();
        [&*self.prefix, &base64url([a, b, c])].concat()
    }

    fn name_for(&self, host: &dyn Host, key: &Key) -> String {
        let [a, b, c, d, ..] = key.hash;
        self.name(u64::from(u32::from_be_bytes([a, b, c, d])) % self.count(host))
    }

    /// One worker may count a removal before another has counted the addition, so the count is signed.
    fn used(&self, host: &dyn Host) -> u64 {
        self.used.get(host).cast_signed().max(0).cast_unsigned()
    }

    /// The last tenth is kept for marks, and for existing records to grow into, so that a full store
    /// still redeems, refreshes and revokes.
    fn admits(&self, host: &dyn Host, growth: usize, is_new: bool) -> bool {
        let limit = if is_new { self.limit_for_new() } else { self.capacity };
        self.used(host).saturating_add(growth as u64) <= limit
    }

    fn limit_for_new(&self) -> u64 {
        self.capacity / 10 * 9
    }

    fn replace(
        &self,
        host: &dyn Host,
        name: &str,
        old_len: usize,
        new: &[u8],
        revision: Option<u32>,
    ) -> bool {
        let replaced = host.shared_set(name, new, revision);
        if replaced && new.len() != old_len {
            self.used.update(host, |used| {
                used.wrapping_add(new.len() as u64).wrapping_sub(old_len as u64)
            });
        }
        replaced
    }

    fn sweep(&self, host: &dyn Host) {
        let used = self.used(host);
        if used == 0 {
            return;
        }
        let (count, now) = (self.count(host), host.now());
        let urgent = used > self.capacity / 4 * 3;
        let batch = count.min(if urgent { URGENT_SWEEP_BUCKETS } else { SWEEP_BUCKETS });
        let start = self.cursor.update(host, |cursor| cursor.wrapping_add(batch));
        for offset in 0..batch {
            let name = self.name(start.wrapping_add(offset) % count);
            if let Some(old) = host.shared_get(&name)
                && bucket::entries(&old.value).any(|entry| entry.expires <= now)
            {
                // A worker that wins this race drops the expired entries itself.
                let new = bucket::pack(bucket::live(&old.value, now), old.value.len());
                self.replace(host, &name, old.value.len(), &new, Some(old.revision));
            }
        }
    }
}
