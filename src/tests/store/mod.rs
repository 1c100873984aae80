//! The stores: the contract that both keep, and what is each one's own.

mod batches;
mod contract;
mod embedded;
mod etcd;
mod quotas;

use std::time::Duration;

use super::support::World;
use crate::base::host::Host;
use crate::base::worker::block_on;
use crate::runtime::store::{Expect, Key, RecordKind, StoreResult, Write};

fn key(number: u32) -> Key {
    Key::new(RecordKind::Grant, &[&number.to_be_bytes()])
}

/// The store's operations, run to their end.
impl World {
    fn value(&self, key: Key) -> Option<Vec<u8>> {
        block_on(self.provider.runtime.store.get(&self.host, &key))
            .unwrap()
            .map(|stored| stored.value)
    }

    /// What a write must expect of `key` now.
    fn current(&self, key: Key) -> Expect {
        let stored = block_on(self.provider.runtime.store.get(&self.host, &key)).unwrap();
        stored.map_or(Expect::Absent, |stored| Expect::Version(stored.version))
    }

    fn write(&self, key: Key, expect: Expect, write: Write) -> StoreResult<bool> {
        block_on(self.provider.runtime.store.write(&self.host, &key, expect, write))
            .map(|version| version.is_some())
    }

    fn put(&self, key: Key, expect: Expect, value: &[u8], life: Duration) -> StoreResult<bool> {
        self.write(key, expect, Write::Put { value, expires: self.host.now() + life })
    }

    /// Gives what the next write must expect.
    #[track_caller]
    fn create(&self, key: Key, value: &[u8], life: Duration) -> Expect {
        assert_eq!(self.put(key, Expect::Absent, value, life), Ok(true));
        self.current(key)
    }
}
