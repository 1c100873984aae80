//! A random name for the store's present life.
//!
//! A `client_credentials` token has no record, only a mark once it is revoked. It carries the epoch,
//! so that a store which has lost the mark has ended the token too.

use crate::base::error::{Error, Result};
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;
use crate::runtime::store::{Expect, Key, RecordKind, Write};

/// The store's epoch. The first request to ask for one makes it.
pub async fn epoch(cx: &Cx<'_>) -> Result<Id> {
    cx.runtime.store.epoch(read_or_begin(cx)).await
}

/// It is no credential, and is stored unsealed so that it outlives every sealing secret.
async fn read_or_begin(cx: &Cx<'_>) -> Result<Id> {
    let key = Key::new(RecordKind::Epoch, &[]);
    let mut stored = cx.store().get(&key).await?;
    if stored.is_none() {
        let value = &cx.new_id()?.0;
        cx.store()
            .write(&key, Expect::Absent, Write::Put { value, expires: Timestamp::NEVER })
            .await?;
        stored = cx.store().get(&key).await?;
    }
    let epoch = stored.and_then(|stored| Id::from_bytes(&stored.value));
    epoch.ok_or_else(|| Error::outage("the store's epoch is unreadable"))
}
