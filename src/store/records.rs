//! Typed records over the store. A record is JSON, sealed and bound to its key.
//!
//! An empty value is a *mark*: it says only that something was used, revoked or ended.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::shares::{Account, Holding};
use super::{Expect, Key, Payer, StoreError, StoreResult, Stored, Write};
use crate::codec::to_json;
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::limits;
use crate::seal::Purpose;
use crate::time::Timestamp;

pub trait Record: Serialize + DeserializeOwned {
    fn expires(&self) -> Timestamp;

    /// Whose share of the store it takes. `None` in a table that is bounded by other means.
    fn payer(&self) -> Option<Payer>;
}

/// A key as it was read. A write through it fails if anyone has written since.
#[derive(Clone, Copy)]
pub struct Seen {
    key: Key,
    expect: Expect,
    /// What a write will free.
    holding: Option<Holding>,
    pub is_marked: bool,
}

impl Seen {
    pub fn absent(key: Key) -> Self {
        Self { key, expect: Expect::Absent, holding: None, is_marked: false }
    }
}

pub enum Change<T> {
    Keep,
    Put(T),
    Mark { until: Timestamp },
    Delete,
}

impl Cx<'_> {
    /// A record that no sealing secret opens reads as absent.
    pub async fn read<T: Record>(&self, key: Key) -> Result<(Option<T>, Seen)> {
        let Some(stored) = self.read_bytes(&key).await? else {
            return Ok((None, Seen::absent(key)));
        };
        let plain = self.config.sealer.open(Purpose::Record, &key.hash, &stored.value);
        let seen = Seen {
            key,
            expect: Expect::Version(stored.version),
            holding: Some(Holding { bytes: stored.value.len(), expires: stored.expires }),
            is_marked: stored.value.is_empty(),
        };
        Ok((plain.and_then(|plain| serde_json::from_slice(&plain).ok()), seen))
    }

    /// Says whether the key was still as `seen`, and so was written.
    pub async fn put<T: Record>(&self, seen: Seen, record: &T) -> Result<bool> {
        let value = &self.config.sealer.seal(
            self.host,
            Purpose::Record,
            &seen.key.hash,
            &to_json(record),
        )?;
        let expires = record.expires();
        self.replace(seen, Write::Put { value, expires }, record.payer()).await
    }

    /// For a key that has a new random id in it.
    pub async fn insert<T: Record>(&self, key: Key, record: &T) -> Result<()> {
        if self.put(Seen::absent(key), record).await? {
            Ok(())
        } else {
            Err(Error::outage("a new id is already in the store"))
        }
    }

    /// Reads, decides and writes, again if someone else wrote in between.
    pub async fn update<T: Record, R>(
        &self,
        key: Key,
        mut decide: impl FnMut(Option<T>, Seen) -> Result<(Change<T>, R)>,
    ) -> Result<R> {
        for _ in 0..limits::WRITE_RACES {
            let (record, seen) = self.read::<T>(key).await?;
            let payer = record.as_ref().and_then(T::payer);
            let (change, outcome) = decide(record, seen)?;
            let written = match change {
                Change::Keep => true,
                Change::Put(record) => self.put(seen, &record).await?,
                Change::Mark { until } => self.replace(seen, mark(until), payer).await?,
                Change::Delete => self.replace(seen, Write::Delete, payer).await?,
            };
            if written {
                return Ok(outcome);
            }
        }
        Err(Error::outage("a record is too contended"))
    }

    /// Says whether this is the key's first mark. Of simultaneous callers, one is told so.
    pub async fn mark(&self, key: Key, until: Timestamp, payer: Payer) -> Result<bool> {
        self.replace(Seen::absent(key), mark(until), Some(payer)).await
    }

    pub async fn is_marked(&self, key: Key) -> Result<bool> {
        let stored = self.read_bytes(&key).await?;
        Ok(stored.is_some_and(|stored| stored.value.is_empty()))
    }

    /// Puts a record in a free slot of a table, drawing again while the slot drawn is taken.
    pub async fn claim_slot<T: Record>(
        &self,
        mut draw: impl FnMut() -> Result<(Key, T)>,
    ) -> Result<T> {
        for _ in 0..8 {
            let (key, record) = draw()?;
            if self.put(Seen::absent(key), &record).await? {
                return Ok(record);
            }
        }
        Err(StoreError::Full.into())
    }

    /// Writes within `payer`'s share. Says whether the key was still as `seen`, and so was written.
    async fn replace(&self, seen: Seen, write: Write<'_>, payer: Option<Payer>) -> Result<bool> {
        let (key, old) = (&seen.key, seen.holding);
        let new = match write {
            Write::Put { value, expires } => Some(Holding { bytes: value.len(), expires }),
            Write::Delete => None,
        };
        let Some(payer) = payer.filter(|_| new != old) else {
            return self.write_bytes(key, seen.expect, write).await;
        };
        let (store, sealer) = (&self.provider.store, &self.config.sealer);
        let account =
            Account::new(self.host, store, sealer, self.config.site.tag(), key.space, &payer);
        // Charged first, or a caller who hangs up during the write would never pay.
        if new.is_some_and(|new| !account.charge(old, new)) {
            return self.observed(self.now(), Err(StoreError::OverShare));
        }
        let written = self.write_bytes(key, seen.expect, write).await;
        if let Some(unused) = if matches!(written, Ok(true)) { old } else { new } {
            account.refund(unused);
        }
        written
    }

    pub async fn read_bytes(&self, key: &Key) -> Result<Option<Stored>> {
        let started = self.now();
        self.observed(started, self.provider.store.get(self.host, key).await)
    }

    pub async fn write_bytes(&self, key: &Key, expect: Expect, write: Write<'_>) -> Result<bool> {
        let started = self.now();
        self.observed(started, self.provider.store.write(self.host, key, expect, write).await)
    }

    fn observed<T>(&self, started: Timestamp, result: StoreResult<T>) -> Result<T> {
        let outcome = match &result {
            Ok(_) => "ok",
            Err(StoreError::Full | StoreError::TooLarge) => "full",
            Err(StoreError::OverShare) => "over_share",
            Err(StoreError::Outage(_)) => "outage",
        };
        self.metrics().count("store_calls", &[("outcome", outcome)]);
        if !self.provider.store.is_in_process() {
            self.metrics().time("store_latency_ms", &[], self.now().since(started));
        }
        Ok(result?)
    }
}

fn mark(until: Timestamp) -> Write<'static> {
    Write::Put { value: &[], expires: until }
}
