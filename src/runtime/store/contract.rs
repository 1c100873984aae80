//! What every store takes and gives: bytes under hashed keys, with expiry and compare-and-swap.

use std::fmt;

use crate::base::error::{Code, Error, Result};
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

/// Why the store did not do what it was asked. A lost race is not an error.
#[derive(Debug, PartialEq, Eq)]
pub enum StoreError {
    Full,
    /// There is room, but the caller holds their whole share of it.
    OverShare,
    TooLarge,
    Outage(String),
}

pub type StoreResult<T> = Result<T, StoreError>;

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
