//! The store that is configured: the one in this process, or one that is a round trip away.

use std::slice;

use super::contract::{Expect, RemoteStore, Room, StoreError, StoreResult, Stored, Version, Write};
use super::embedded::{ENTRY_OVERHEAD, Embedded};
use super::etcd::Etcd;
use super::key::{Key, Space};
use crate::base::error::Result;
use crate::base::host::{Host, Metrics};
use crate::base::id::Id;
use crate::base::limits;
use crate::config::StoreConfig;

/// One issuer's store. A request uses it through a [`super::StoreHandle`].
pub enum Store {
    Embedded(Box<Embedded>),
    Remote(Box<dyn RemoteStore>),
}

impl Store {
    /// `namespace` keeps issuers apart.
    pub fn new(settings: &StoreConfig, namespace: &str) -> Self {
        match settings {
            StoreConfig::Embedded { max_bytes } => {
                Self::Embedded(Box::new(Embedded::new(namespace, *max_bytes)))
            }
            StoreConfig::Etcd(settings) => Self::Remote(Box::new(Etcd::new(namespace, settings))),
        }
    }

    /// `None` if the key is absent or has expired.
    pub async fn get(&self, host: &dyn Host, key: &Key) -> StoreResult<Option<Stored>> {
        match self {
            Self::Embedded(store) => Ok(store.get(host, key)),
            Self::Remote(store) => {
                Ok(store.get_all(host, slice::from_ref(key)).await?.pop().flatten())
            }
        }
    }

    /// As [`Store::get`] for each of `keys`, in one call.
    pub async fn get_all(&self, host: &dyn Host, keys: &[Key]) -> StoreResult<Vec<Option<Stored>>> {
        match self {
            Self::Embedded(store) => Ok(keys.iter().map(|key| store.get(host, key)).collect()),
            Self::Remote(store) => store.get_all(host, keys).await,
        }
    }

    /// Gives the new version. `None` if the key was not as expected; then nothing changed.
    pub async fn write(
        &self,
        host: &dyn Host,
        key: &Key,
        expect: Expect,
        write: Write<'_>,
    ) -> StoreResult<Option<Version>> {
        if matches!(write, Write::Put { value, .. } if value.len() > limits::RECORD) {
            return Err(StoreError::TooLarge);
        }
        match self {
            Self::Embedded(store) => store.write(host, key, expect, write),
            Self::Remote(store) => store.write(host, key, expect, write).await,
        }
    }

    /// Whether a new grant would be taken, as far as can be told without writing one.
    pub fn has_room(&self, host: &dyn Host) -> bool {
        match self {
            Self::Embedded(store) => store.has_room(host),
            Self::Remote(_) => true,
        }
    }

    /// `None` for a remote store, which does not say.
    pub fn room(&self, host: &dyn Host, space: Space) -> Option<Room> {
        match self {
            Self::Embedded(store) => Some(store.room(host, space)),
            Self::Remote(_) => None,
        }
    }

    /// Roughly how many bytes a record takes beside its value.
    pub fn record_overhead(&self) -> usize {
        match self {
            Self::Embedded(_) => ENTRY_OVERHEAD,
            Self::Remote(store) => store.record_overhead(),
        }
    }

    /// The store's epoch, which `read` finds in it.
    ///
    /// A remote store can be lost while this worker lives, so it is asked each time. The embedded one
    /// can be lost only together with the worker.
    pub async fn epoch(&self, read: impl Future<Output = Result<Id>>) -> Result<Id> {
        match self {
            Self::Embedded(store) => match store.epoch.get() {
                Some(&known) => Ok(known),
                None => Box::pin(read).await.inspect(|&epoch| _ = store.epoch.set(epoch)),
            },
            Self::Remote(_) => Box::pin(read).await,
        }
    }

    /// Clears away some of what has expired. To be called several times a second.
    pub async fn maintain(&self, metrics: Metrics<'_>) {
        match self {
            Self::Embedded(store) => store.sweep(metrics),
            Self::Remote(store) => store.sweep(metrics.host).await,
        }
    }
}
