//! Where state is kept: bytes under hashed keys, with expiry and compare-and-swap.
//!
//! Every store keeps one [`contract`], and nothing outside this folder knows which is in use.
//! [`super::records`] puts typed, sealed values on top.

mod backend;
mod contract;
mod embedded;
mod etcd;
mod handle;
mod key;
mod quota;

pub use backend::Store;
pub use contract::{Expect, StoreError, Stored, Write};
#[cfg(test)]
pub use contract::{StoreResult, Version};
pub use handle::{ReadSet, Reads, StoreHandle};
pub use key::{Key, RecordKind, Space};
pub use quota::{Footprint, Quota, QuotaOwner};
