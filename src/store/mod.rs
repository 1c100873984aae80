//! Where state is kept: bytes under hashed keys, with expiry and compare-and-swap.
//!
//! Two backends keep one contract. `records` puts typed, sealed values on top.

mod bucket;
mod embedded;
mod etcd;
mod key;
mod records;
pub mod shared;
mod shares;

use std::fmt;

pub use key::{Key, Kind, Space};
pub use records::{Change, Record, Seen};
pub use shares::Payer;

use crate::config::StoreSettings;
use crate::error::{Code, Error};
use crate::host::Host;
use crate::limits;
use crate::metrics::Metrics;
use crate::time::Timestamp;

pub enum Store {
    Embedded(Box<embedded::Embedded>),
    Etcd(Box<etcd::Etcd>),
}

/// Changes with every write to a key, and never comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(u64);

#[derive(Debug, PartialEq, Eq)]
pub struct Stored {
    pub value: Vec<u8>,
    pub version: Version,
    pub expires: Timestamp,
}

/// The size of one space of the embedded store, in bytes.
#[derive(Clone, Copy)]
pub struct Room {
    pub capacity: u64,
    /// What is left for new records.
    pub free: u64,
}

/// What a write expects to find. An expired record is absent, though its version may still match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    Absent,
    Version(Version),
}

#[derive(Clone, Copy)]
pub enum Write<'a> {
    Put { value: &'a [u8], expires: Timestamp },
    Delete,
}

#[derive(Debug, PartialEq, Eq)]
pub enum StoreError {
    Full,
    /// There is room, but the caller holds their whole share of it.
    OverShare,
    TooLarge,
    Outage(String),
}

pub type StoreResult<T> = Result<T, StoreError>;

impl Store {
    /// `namespace` keeps issuers apart.
    pub fn new(settings: &StoreSettings, namespace: &str) -> Self {
        match settings {
            StoreSettings::Embedded { max_bytes } => {
                Self::Embedded(Box::new(embedded::Embedded::new(namespace, *max_bytes)))
            }
            StoreSettings::Etcd(settings) => {
                Self::Etcd(Box::new(etcd::Etcd::new(namespace, settings)))
            }
        }
    }

    pub async fn get(&self, host: &dyn Host, key: &Key) -> StoreResult<Option<Stored>> {
        match self {
            Self::Embedded(store) => Ok(store.get(host, key)),
            // Boxed, so that the embedded store's callers need no room for a callout's state.
            Self::Etcd(store) => Box::pin(store.get(host, key)).await,
        }
    }

    /// `false` if the key was not as expected; then nothing changed.
    pub async fn write(
        &self,
        host: &dyn Host,
        key: &Key,
        expect: Expect,
        write: Write<'_>,
    ) -> StoreResult<bool> {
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

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full => f.write_str("the store is full"),
            Self::OverShare => f.write_str("the caller's share of the store is full"),
            Self::TooLarge => f.write_str("a record is over the store's limit of 1 MiB"),
            Self::Outage(cause) => write!(f, "the store failed: {cause}"),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Full => {
                Code::TemporarilyUnavailable.with("the provider's store is full; try again later")
            }
            StoreError::OverShare => Code::TemporarilyUnavailable.with(
                "this user's or client's share of the store is full; sign out, or try again later",
            ),
            StoreError::TooLarge => Error::internal(error),
            StoreError::Outage(_) => Error::outage(error),
        }
    }
}
