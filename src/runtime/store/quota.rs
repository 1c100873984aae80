//! Each caller's share of the store, so that no one uses up what others need.
//!
//! Every write is charged to a [`QuotaOwner`], until the record expires or is replaced. The tally is kept
//! in shared data whichever store is in use: it is exact for the embedded store, and otherwise each
//! replica keeps its own, at no cost in calls. `docs/limits.md` states the shares for operators.

use std::cmp::Reverse;

use super::backend::Store;
use super::contract::Room;
use super::key::Space;
use crate::base::crypto::Sealer;
use crate::base::host::{Host, shared_data};
use crate::base::time::Timestamp;
use crate::config::Rp;

const MIB: u64 = 1 << 20;
/// Anyone may hold this much, or an eighth of a very small space, while there is room at all.
const LEAST_SHARE: u64 = 16 << 10;

const BUCKETS: u64 = 4096;
/// A full bucket forgets its smallest row, so the tally is bounded and large holders stay in it.
const ROWS_IN_BUCKET: usize = 200;

/// Who caused a record to be written.
#[derive(Clone)]
pub enum QuotaOwner {
    /// A signed-in user, by subject.
    User(String),
    /// A client, by `Rp::quota_name`. Anyone can act in a public client's name.
    Client(String),
}

impl QuotaOwner {
    pub fn of(client: &Rp) -> Self {
        Self::Client(client.quota_name().to_owned())
    }
}

/// The room that one record takes, and for how long.
#[derive(Clone, Copy, PartialEq)]
pub struct Footprint {
    pub bytes: usize,
    pub expires: Timestamp,
}

/// How much one owner may hold in one space.
#[derive(Clone, Copy)]
struct Share {
    /// In the embedded store: what is still free, divided by this. Since the share shrinks as the
    /// space fills, even several greedy callers leave room for the rest.
    divisor: u64,
    /// In a remote store, whose free room is unknown.
    fixed: u64,
}

impl Share {
    const USER: Self = Self { divisor: 4, fixed: 16 * MIB };
    const CLIENT: Self = Self { divisor: 2, fixed: 64 * MIB };

    /// Existing records may grow past the share, so that its holder can still redeem and refresh.
    fn limit(self, room: Option<Room>, is_new: bool) -> u64 {
        match room {
            Some(Room { capacity, free }) if is_new => {
                (free / self.divisor).max(LEAST_SHARE.min(capacity / 8))
            }
            Some(Room { capacity, .. }) => capacity / 2,
            None if is_new => self.fixed,
            None => 2 * self.fixed,
        }
    }
}

/// One owner's part of the tally, for one space.
pub struct Quota<'a> {
    host: &'a dyn Host,
    room: Option<Room>,
    record_overhead: usize,
    /// A keyed digest of the owner and the space, so that no one can choose their bucket.
    digest: u64,
    bucket: String,
    share: Share,
}

/// The bytes that one owner holds in records which expire in `from..until`, in Unix seconds.
#[derive(Clone, Copy)]
struct Row {
    digest: u64,
    from: u32,
    until: u32,
    bytes: u32,
}

impl<'a> Quota<'a> {
    /// `namespace` keeps issuers apart.
    pub fn new(
        host: &'a dyn Host,
        store: &Store,
        sealer: &Sealer,
        namespace: &str,
        space: Space,
        owner: &QuotaOwner,
    ) -> Self {
        let (share, role, name) = match owner {
            QuotaOwner::User(subject) => (Share::USER, "user", subject),
            QuotaOwner::Client(id) => (Share::CLIENT, "client", id),
        };
        let digest = sealer.fingerprint(&[role.as_bytes(), &[space as u8], name.as_bytes()]);
        let bucket = format!("{namespace}1h{:x}", digest % BUCKETS);
        Self {
            host,
            room: store.room(host, space),
            record_overhead: store.record_overhead(),
            digest,
            bucket,
            share,
        }
    }

    /// Charges for `new`, which is to replace `old`. `false`, and no charge, if the share is used up.
    pub fn charge(&self, old: Option<Footprint>, new: Footprint) -> bool {
        let grows = old.is_none_or(|old| old.bytes < new.bytes);
        let limit = if grows { self.share.limit(self.room, old.is_none()) } else { u64::MAX };
        // Rounded by up to a quarter of the time left, so that an owner needs only a few rows.
        let life = seconds(new.expires).saturating_sub(seconds(self.host.now()));
        let step = (life / 8).next_power_of_two();
        let (digest, from) = (self.digest, seconds(new.expires) / step * step);
        let new = Row { digest, from, until: from.saturating_add(step), bytes: self.cost(new) };
        self.edit(|rows| {
            let own = rows.iter().filter(|row| row.digest == digest);
            if own.map(|row| u64::from(row.bytes)).sum::<u64>() > limit {
                return false;
            }
            let same =
                |row: &&mut Row| (row.digest, row.from, row.until) == (digest, from, new.until);
            match rows.iter_mut().find(same) {
                Some(row) => row.bytes = row.bytes.saturating_add(new.bytes),
                None => {
                    if rows.len() >= ROWS_IN_BUCKET {
                        rows.sort_unstable_by_key(|row| Reverse(row.bytes));
                        rows.truncate(ROWS_IN_BUCKET - 1);
                    }
                    rows.push(new);
                }
            }
            true
        })
    }

    /// Gives back what was charged for a record that has gone early, or was never written.
    ///
    /// It takes only from a row that could have been charged for it: another replica may have been.
    pub fn refund(&self, footprint: Footprint) {
        let expires = seconds(footprint.expires);
        self.edit(|rows| {
            let covers = |row: &&mut Row| {
                row.digest == self.digest && (row.from..row.until).contains(&expires)
            };
            let row = rows.iter_mut().filter(covers).max_by_key(|row| row.bytes);
            row.map(|row| row.bytes = row.bytes.saturating_sub(self.cost(footprint))).is_some()
        });
    }

    /// Shows `change` the bucket's current rows, and keeps what it made of them if it returns `true`.
    fn edit(&self, change: impl Fn(&mut Vec<Row>) -> bool) -> bool {
        let now = seconds(self.host.now());
        let rewrite = |bucket: &[u8]| {
            let all = bucket.chunks_exact(Row::SIZE).filter_map(Row::read);
            let mut rows: Vec<_> = all.filter(|row| now < row.until && row.bytes > 0).collect();
            let changed = change(&mut rows);
            (changed.then(|| Row::pack(&rows)), changed)
        };
        shared_data::update(self.host, &self.bucket, rewrite).unwrap_or(false)
    }

    fn cost(&self, footprint: Footprint) -> u32 {
        u32::try_from(footprint.bytes + self.record_overhead).unwrap_or(u32::MAX)
    }
}

impl Row {
    const SIZE: usize = 20;

    fn read(bytes: &[u8]) -> Option<Self> {
        let (digest, rest) = bytes.split_first_chunk()?;
        let (&[from, until, bytes], _) = rest.as_chunks() else { return None };
        let [from, until, bytes] = [from, until, bytes].map(u32::from_be_bytes);
        Some(Self { digest: u64::from_be_bytes(*digest), from, until, bytes })
    }

    fn pack(rows: &[Self]) -> Vec<u8> {
        let mut bucket = Vec::with_capacity(rows.len() * Self::SIZE);
        for row in rows {
            bucket.extend_from_slice(&row.digest.to_be_bytes());
            let numbers = [row.from, row.until, row.bytes].map(u32::to_be_bytes);
            bucket.extend_from_slice(numbers.as_flattened());
        }
        bucket
    }
}

fn seconds(time: Timestamp) -> u32 {
    u32::try_from(time.secs()).unwrap_or(u32::MAX)
}
