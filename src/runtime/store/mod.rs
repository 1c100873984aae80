//! Where state is kept: bytes under hashed keys, with expiry and compare-and-swap.
//!
//! Two backends keep one contract. [`super::records`] puts typed, sealed values on top.

mod backend;
mod contract;
mod embedded;
mod etcd;
mod key;
mod quota;
mod read_cache;

pub use backend::Store;
pub use contract::{Expect, StoreError, StoreResult, Stored, Version, Write};
pub use key::{Key, RecordKind, Space};
pub use quota::{Holding, Payer, Quota};
pub use read_cache::ReadCache;
