//! Typed records over the store. A record is JSON, sealed and bound to its key.
//!
//! An empty value is a *mark*: a tombstone for something that was revoked or ended, or an entry of a
//! replay cache for something that was used.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::crypto::Purpose;
use crate::base::encoding::to_json;
use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;
use crate::runtime::store::{Expect, Footprint, Key, Quota, QuotaOwner, StoreError, Stored, Write};

/// A value that can be stored.
pub trait Record: Serialize + DeserializeOwned {
    fn expires(&self) -> Timestamp;

    /// Whose share of the store it takes. `None` in a table that is bounded by other means.
    fn owner(&self) -> Option<QuotaOwner>;
}

/// The version of a record that was read. A write that quotes it fails if the record has changed
/// since, which is what makes a code work only once.
#[derive(Clone, Copy)]
pub struct Revision {
    key: Key,
    expect: Expect,
    /// What a write will free.
    footprint: Option<Footprint>,
    pub is_marked: bool,
}

impl Revision {
    /// For a write that is to succeed only if nothing is there.
    pub fn absent(key: Key) -> Self {
        Self { key, expect: Expect::Absent, footprint: None, is_marked: false }
    }

    /// When the stored value expires, whether or not any sealing secret opens it. `None` for a mark,
    /// or if nothing is there.
    pub fn expires(&self) -> Option<Timestamp> {
        self.footprint.filter(|_| !self.is_marked).map(|footprint| footprint.expires)
    }
}

/// What [`update`] is to do with the record that it read.
pub enum Change<T> {
    Keep,
    Put(T),
    Mark { until: Timestamp },
    Delete,
}

/// A record that no sealing secret opens reads as absent. That is safe where a record gives access.
/// Where it remembers an ending, look at [`Revision::expires`] too.
pub async fn read<T: Record>(cx: &Cx<'_>, key: Key) -> Result<(Option<T>, Revision)> {
    Ok(open(cx, key, cx.store().get(&key).await?))
}

fn open<T: Record>(cx: &Cx, key: Key, stored: Option<Stored>) -> (Option<T>, Revision) {
    let Some(stored) = stored else { return (None, Revision::absent(key)) };
    let plain = cx.config.sealer.open(Purpose::Record, &key.hash, &stored.value);
    let revision = Revision {
        key,
        expect: Expect::Version(stored.version),
        footprint: Some(Footprint { bytes: stored.value.len(), expires: stored.expires }),
        is_marked: stored.value.is_empty(),
    };
    (plain.and_then(|plain| serde_json::from_slice(&plain).ok()), revision)
}

/// Says whether the key was still as `revision`, and so was written.
pub async fn put<T: Record>(cx: &Cx<'_>, revision: Revision, record: &T) -> Result<bool> {
    // Bound to its key, so that whoever can write to the store cannot copy one user's record over
    // another's.
    let value =
        &cx.config.sealer.seal(cx.host, Purpose::Record, &revision.key.hash, &to_json(record))?;
    let expires = record.expires();
    replace(cx, revision, Write::Put { value, expires }, record.owner()).await
}

/// For a key that has a new random id in it.
pub async fn insert<T: Record>(cx: &Cx<'_>, key: Key, record: &T) -> Result<()> {
    if put(cx, Revision::absent(key), record).await? {
        Ok(())
    } else {
        Err(Error::outage("a new id is already in the store"))
    }
}

/// Reads, decides and writes, again if someone else wrote in between.
///
/// It begins with what this request last saw of the key, which saves a round trip. Only a write can
/// show that to be current still, so any other decision is made again on a new read.
pub async fn update<T: Record, R>(
    cx: &Cx<'_>,
    key: Key,
    mut decide: impl FnMut(Option<T>, Revision) -> Result<(Change<T>, R)>,
) -> Result<R> {
    let mut guess = cx.store().last_seen(&key);
    for _ in 0..limits::WRITE_RACES {
        let is_guess = guess.is_some();
        let stored = match guess.take() {
            Some(seen) => seen.filter(|stored| cx.now() < stored.expires),
            None => cx.store().get(&key).await?,
        };
        let (record, revision) = open::<T>(cx, key, stored);
        let owner = record.as_ref().and_then(T::owner);
        let (change, outcome) = match decide(record, revision) {
            Ok((Change::Keep, _)) | Err(_) if is_guess => continue,
            decided => decided?,
        };
        let written = match change {
            Change::Keep => true,
            Change::Put(record) => put(cx, revision, &record).await?,
            Change::Mark { until } => replace(cx, revision, empty_value(until), owner).await?,
            Change::Delete => replace(cx, revision, Write::Delete, owner).await?,
        };
        if written {
            return Ok(outcome);
        }
    }
    Err(StoreError::Contended("a record").into())
}

/// Says whether this is the key's first mark. Of simultaneous callers, one is told so.
pub async fn mark(cx: &Cx<'_>, key: Key, until: Timestamp, owner: QuotaOwner) -> Result<bool> {
    replace(cx, Revision::absent(key), empty_value(until), Some(owner)).await
}

/// Whether the key holds a mark, as opposed to a record or nothing.
pub async fn is_marked(cx: &Cx<'_>, key: Key) -> Result<bool> {
    let stored = cx.store().get(&key).await?;
    Ok(stored.is_some_and(|stored| stored.value.is_empty()))
}

/// Puts a record in a free slot of a table, drawing again while the slot drawn is taken.
pub async fn claim_slot<T: Record>(
    cx: &Cx<'_>,
    mut draw: impl FnMut() -> Result<(Key, T)>,
) -> Result<T> {
    for _ in 0..8 {
        let (key, record) = draw()?;
        if put(cx, Revision::absent(key), &record).await? {
            return Ok(record);
        }
    }
    Err(StoreError::Full.into())
}

/// Writes within `owner`'s share. Says whether the key was still as `revision`, and so was written.
async fn replace(
    cx: &Cx<'_>,
    revision: Revision,
    write: Write<'_>,
    owner: Option<QuotaOwner>,
) -> Result<bool> {
    let (key, old) = (&revision.key, revision.footprint);
    let new = match write {
        Write::Put { value, expires } => Some(Footprint { bytes: value.len(), expires }),
        Write::Delete => None,
    };
    let Some(owner) = owner.filter(|_| new != old) else {
        return cx.store().write(key, revision.expect, write).await;
    };
    let (store, sealer) = (&cx.runtime.store, &cx.config.sealer);
    let quota = Quota::new(cx.host, store, sealer, cx.config.site.tag(), key.space, &owner);
    // Charged first, or a caller who hangs up during the write would never pay.
    if new.is_some_and(|new| !quota.charge(old, new)) {
        return cx.store().refuse_over_quota();
    }
    let written = cx.store().write(key, revision.expect, write).await;
    if let Some(unused) = if matches!(written, Ok(true)) { old } else { new } {
        quota.refund(unused);
    }
    written
}

fn empty_value(until: Timestamp) -> Write<'static> {
    Write::Put { value: &[], expires: until }
}
