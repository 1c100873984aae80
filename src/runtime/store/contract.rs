//! What every store takes and gives: bytes under hashed keys, with expiry and compare-and-swap.

use super::key::Key;
use crate::base::error::{Code, Error, Result};
use crate::base::host::{Host, LocalFuture};
use crate::base::time::Timestamp;

/// Changes with every write to a key, and never comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub(super) u64);

/// A value that has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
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

/// A store that is a round trip away, and that replicas share.
///
/// A request can stop at any `await`, so a write must happen whole or not at all. Of two writes that
/// expect the same, one wins. `src/tests/store/contract.rs` holds every store to this.
pub trait RemoteStore {
    /// Reads `keys` in one call, and answers in their order. `None` for one that is absent or has expired.
    fn get_all<'a>(
        &'a self,
        host: &'a dyn Host,
        keys: &'a [Key],
    ) -> LocalFuture<'a, StoreResult<Vec<Option<Stored>>>>;

    /// Gives the new version. `None` if the key was not as expected, and then nothing has changed.
    fn write<'a>(
        &'a self,
        host: &'a dyn Host,
        key: &'a Key,
        expect: Expect,
        write: Write<'a>,
    ) -> LocalFuture<'a, StoreResult<Option<Version>>>;

    /// Clears away some of what has expired. It is called several times a second.
    fn sweep<'a>(&'a self, host: &'a dyn Host) -> LocalFuture<'a, ()>;

    /// Roughly how many bytes a record takes beside its value, for quotas.
    fn record_overhead(&self) -> usize;
}

/// Why the store did not do what it was asked. A lost race is not an error.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("the store is full")]
    Full,
    /// There is room, but the caller holds their whole share of it.
    #[error("the caller's share of the store is full")]
    OverShare,
    #[error("a record is over the store's limit of 1 MiB")]
    TooLarge,
    /// A write of what this names has lost so many races that it gives up.
    #[error("{0} is too contended")]
    Contended(&'static str),
    #[error("the store failed: {0}")]
    Outage(String),
}

pub type StoreResult<T> = Result<T, StoreError>;

impl StoreError {
    /// Its label in the metric `store_calls`.
    pub(super) fn outcome(&self) -> &'static str {
        match self {
            Self::Full | Self::TooLarge => "full",
            Self::OverShare => "over_share",
            Self::Contended(_) | Self::Outage(_) => "outage",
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
            StoreError::Contended(_) | StoreError::Outage(_) => Error::outage(error),
        }
    }
}
