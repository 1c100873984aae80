//! The choice between the two stores.

use super::contract::{Expect, Room, StoreError, StoreResult, Stored, Version, Write};
use super::embedded::Embedded;
use super::etcd::Etcd;
use super::key::{Key, Space};
use crate::base::host::{Host, Metrics};
use crate::base::limits;
use crate::config::StoreConfig;

/// One issuer's store. Most code uses it through [`crate::runtime::records`].
pub enum Store {
    Embedded(Box<Embedded>),
    Etcd(Box<Etcd>),
}

impl Store {
    /// `namespace` keeps issuers apart.
    pub fn new(settings: &StoreConfig, namespace: &str) -> Self {
        match settings {
            StoreConfig::Embedded { max_bytes } => {
                Self::Embedded(Box::new(Embedded::new(namespace, *max_bytes)))
            }
            StoreConfig::Etcd(settings) => Self::Etcd(Box::new(Etcd::new(namespace, settings))),
        }
    }

    /// `None` if the key is absent or has expired.
    pub async fn get(&self, host: &dyn Host, key: &Key) -> StoreResult<Option<Stored>> {
        match self {
            Self::Embedded(store) => Ok(store.get(host, key)),
            // Boxed, so that the embedded store's callers need no room for a callout's state.
            Self::Etcd(store) => Box::pin(store.get(host, key)).await,
        }
    }

    /// As [`Store::get`] for each of `keys`, in one call.
    pub async fn get_all(&self, host: &dyn Host, keys: &[Key]) -> StoreResult<Vec<Option<Stored>>> {
        match self {
            Self::Embedded(store) => Ok(keys.iter().map(|key| store.get(host, key)).collect()),
            Self::Etcd(store) => Box::pin(store.get_all(host, keys)).await,
        }
    }

    /// Whether the key is known, with no call, to have that `version`, or with `None` to be absent.
    pub fn has_version(&self, host: &dyn Host, key: &Key, version: Option<Version>) -> bool {
        match self {
            Self::Embedded(store) => store.get(host, key).map(|stored| stored.version) == version,
            Self::Etcd(_) => false,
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
            Self::Etcd(store) => Box::pin(store.write(host, key, expect, write)).await,
        }
    }

    /// Whether a new grant would be taken, as far as can be told without writing one.
    pub fn has_room(&self, host: &dyn Host) -> bool {
        match self {
            Self::Embedded(store) => store.has_room(host),
            Self::Etcd(_) => true,
        }
    }

    /// `None` for etcd, which does not say.
    pub fn room(&self, host: &dyn Host, space: Space) -> Option<Room> {
        match self {
            Self::Embedded(store) => Some(store.room(host, space)),
            Self::Etcd(_) => None,
        }
    }

    /// The embedded store can be lost only together with whatever has read it.
    pub fn is_in_process(&self) -> bool {
        matches!(self, Self::Embedded(_))
    }

    /// Clears away some of what has expired. To be called several times a second.
    pub async fn maintain(&self, metrics: Metrics<'_>) {
        match self {
            Self::Embedded(store) => store.sweep(metrics),
            Self::Etcd(store) => store.sweep(metrics.host).await,
        }
    }
}
