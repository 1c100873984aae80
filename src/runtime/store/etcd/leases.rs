//! The leases that make etcd delete records once they have expired.
//!
//! A record's expiry is rounded up, more coarsely the further off it is, and the records of one
//! Envoy that round alike share a lease. etcd slows down with the number of keys on a lease, so a
//! lease takes [`KEYS_PER_LEASE`], and then another begins.
//!
//! etcd gives every lease its full time again at each election, so a long one may never run out.
//! Each lease therefore has an *index key* that names its deadline, and [`Leases::sweep`] revokes
//! those that are overdue, whichever replica made them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::client::Client;
use super::envelope;
use super::failure::Failure;
use crate::base::crypto::sha256;
use crate::base::host::Host;
use crate::base::host::shared_data::{self, SharedCounter};
use crate::base::time::Timestamp;
use crate::base::worker::SingleFlight;

/// Counts the index key too.
const KEYS_PER_LEASE: u64 = 1000;
/// The finest rounding.
const MIN_STEP_SECS: u64 = 16;
/// For replicas whose clocks differ.
const MARGIN_SECS: u64 = 12;
const NO_LEASE: u64 = 0;
/// How often a lease's id is drawn again when another replica has it.
const DRAWS: usize = 8;

/// An id is `family (23 bits) ‖ serial (7) ‖ deadline in Unix seconds (33)`. Serial 0 is left to
/// version 0.1, whose replicas all work out the same id for a deadline.
const DEADLINE_BITS: u32 = 33;
const SERIALS: u64 = 127;

/// How long etcd is given to end a lease by itself.
const PATIENCE_SECS: u64 = 2;
/// The longest pause between sweeps, since a replica that has gone may have left leases behind.
const SWEEP_INTERVAL_SECS: u64 = 60;
const SWEEP_BATCH: usize = 16;

pub struct Leases {
    /// The high bits of the ids, so that issuers which share an etcd seldom draw the same.
    family: u64,
    /// The start of the index keys, which go on with the deadline and the id, in hex.
    index: String,
    /// When this Envoy sweeps next, in Unix seconds.
    next_sweep: SharedCounter,
    /// Or each request of a burst would make a lease of its own, and their ids would run out.
    grants: SingleFlight<Result<u64, Failure>>,
}

/// The lease that this Envoy is filling with the records that round to one time.
#[derive(Clone, Copy)]
struct OpenLease {
    rounded: u64,
    id: u64,
    keys: u64,
}

/// A record's expiry, rounded up to a multiple of `step`. Both are in seconds.
#[derive(Clone, Copy)]
struct Rounding {
    rounded: u64,
    step: u64,
}

impl Leases {
    /// `prefix` is that of all of the issuer's keys.
    pub fn new(prefix: &str) -> Self {
        let [a, b, c, ..] = sha256(prefix);
        let family = u64::from_be_bytes([a >> 1, b, c, 0, 0, 0, 0, 0]);
        Self {
            family,
            index: format!("{prefix}leases/"),
            next_sweep: SharedCounter(format!("{prefix}s")),
            grants: SingleFlight::default(),
        }
    }

    /// A lease with room for one more key. It ends after `expires`, by up to a quarter of the time
    /// left or 32 s.
    pub async fn outlasting(
        &self,
        host: &dyn Host,
        client: &Client,
        expires: Timestamp,
    ) -> Result<u64, Failure> {
        if expires == Timestamp::NEVER {
            return Ok(NO_LEASE);
        }
        let rounding = Rounding::of(expires, host.now());
        if let Some(id) = self.take_place(host, rounding, None) {
            return Ok(id);
        }
        let topic = sha256(rounding.rounded.to_be_bytes());
        let new = self.grants.run(topic, Box::pin(self.grant(host, client, rounding))).await?;
        Ok(self.take_place(host, rounding, Some(new)).unwrap_or(new))
    }

    /// Stops using a lease that etcd does not have.
    pub fn forget(&self, host: &dyn Host, expires: Timestamp, id: u64) {
        shared_data::update(host, &self.slot(Rounding::of(expires, host.now())), |value| {
            (OpenLease::read(value).filter(|open| open.id == id).map(|_| Vec::new()), ())
        });
    }

    /// Counts a key on the open lease. If that is full or missing, `spare` takes its place.
    fn take_place(&self, host: &dyn Host, rounding: Rounding, spare: Option<u64>) -> Option<u64> {
        let rounded = rounding.rounded;
        let has_room = |open: &OpenLease| open.rounded == rounded && open.keys < KEYS_PER_LEASE;
        let take = |value: &[u8]| {
            let spare = spare.map(|id| OpenLease { rounded, id, keys: 1 });
            let open = OpenLease::read(value).filter(has_room).or(spare);
            let taken = open.map(|open| OpenLease { keys: open.keys + 1, ..open });
            (taken.map(OpenLease::to_bytes), taken.map(|open| open.id))
        };
        shared_data::update(host, &self.slot(rounding), take).flatten()
    }

    /// Shared data never loses a key, so the times of one step take turns in a few.
    fn slot(&self, Rounding { rounded, step }: Rounding) -> String {
        format!("{}{:x}.{:x}", self.index, step.ilog2(), rounded / step % 16)
    }

    /// A new lease, which no other Envoy has.
    async fn grant(
        &self,
        host: &dyn Host,
        client: &Client,
        Rounding { rounded, step }: Rounding,
    ) -> Result<u64, Failure> {
        for _ in 0..DRAWS {
            let random = u64::from_be_bytes(host.random()?);
            // Spread out, so that etcd does not end many leases in the same second.
            let deadline = rounded + random / SERIALS % (step / 4);
            let id = self.family | (1 + random % SERIALS) << DEADLINE_BITS | deadline;
            let ttl = deadline.saturating_sub(host.now().secs());
            let lease = json!({"ID": id.to_string(), "TTL": ttl.to_string()});
            match client.call(host, "/v3/lease/grant", &lease).await {
                Err(Failure::LeaseExists) => continue,
                granted => granted?,
            };
            let key = STANDARD.encode(format!("{}{deadline:010x}.{id:x}", self.index));
            let value = STANDARD.encode(envelope::wrap(host, &[], Timestamp::from_secs(deadline))?);
            let index_key = json!({"key": key, "value": value, "lease": id.to_string()});
            client.call(host, "/v3/kv/put", &index_key).await?;
            self.sweep_by(host, deadline + PATIENCE_SECS);
            return Ok(id);
        }
        Err(Failure::LeaseExists)
    }

    /// Revokes overdue leases, if a sweep is due and no other worker has taken it.
    pub async fn sweep(&self, host: &dyn Host, client: &Client) -> Result<(), Failure> {
        // With no clock, every lease would seem overdue.
        if host.now() == Timestamp::NEVER || !self.take_turn(host) {
            return Ok(());
        }
        let [start, end] = ["", "g"].map(|digit| STANDARD.encode([&self.index, digit].concat()));
        let range = json!({"key": start, "range_end": end, "limit": SWEEP_BATCH.to_string()});
        let reply = client.call(host, "/v3/kv/range", &range).await?;
        let pairs = reply.get("kvs").and_then(Value::as_array).into_iter().flatten();
        for key in pairs.filter_map(|pair| pair.get("key")?.as_str()) {
            let Some((deadline, id)) = self.read_index_key(key) else { continue };
            if host.now().secs() < deadline + PATIENCE_SECS {
                self.sweep_by(host, deadline + PATIENCE_SECS);
                return Ok(());
            }
            match client.call(host, "/v3/lease/revoke", &json!({"ID": id.to_string()})).await {
                Err(Failure::LeaseNotFound) => {
                    client.call(host, "/v3/kv/deleterange", &json!({"key": key})).await?
                }
                revoked => revoked?,
            };
            // There may be more than this batch.
            self.sweep_by(host, host.now().secs() + 1);
        }
        Ok(())
    }

    fn take_turn(&self, host: &dyn Host) -> bool {
        let now = host.now().secs();
        if now < self.next_sweep.get(host) {
            return false;
        }
        let put_off = |due| if due <= now { now + SWEEP_INTERVAL_SECS } else { due };
        // Zero is a process that has just started, and is left to do so in peace.
        (1..=now).contains(&self.next_sweep.update(host, put_off))
    }

    fn sweep_by(&self, host: &dyn Host, time: u64) {
        self.next_sweep.update(host, |due| due.min(time));
    }

    /// The deadline and the id, from a key in base64.
    fn read_index_key(&self, key: &str) -> Option<(u64, u64)> {
        let key = String::from_utf8(STANDARD.decode(key).ok()?).ok()?;
        let (deadline, id) = key.strip_prefix(&self.index)?.split_once('.')?;
        Some((u64::from_str_radix(deadline, 16).ok()?, u64::from_str_radix(id, 16).ok()?))
    }
}

impl Rounding {
    fn of(expires: Timestamp, now: Timestamp) -> Self {
        let left = expires.secs().saturating_sub(now.secs());
        let step = (left / 10).next_power_of_two().max(MIN_STEP_SECS);
        Self { rounded: (now.secs() + left + MARGIN_SECS).next_multiple_of(step), step }
    }
}

impl OpenLease {
    fn read(value: &[u8]) -> Option<Self> {
        let (&[rounded, id, keys], []) = value.as_chunks() else { return None };
        let [rounded, id, keys] = [rounded, id, keys].map(u64::from_be_bytes);
        Some(Self { rounded, id, keys })
    }

    fn to_bytes(self) -> Vec<u8> {
        [self.rounded, self.id, self.keys].map(u64::to_be_bytes).concat()
    }
}
