//! A random name for the store's present life.
//!
//! A `client_credentials` token has no record, only a mark once it is revoked. It carries the epoch,
//! so that a store which has lost the mark has ended the token too.

use crate::context::Cx;
use crate::error::{Error, Result};
use crate::id::Id;
use crate::store::{Expect, Key, Kind, Write};
use crate::time::Timestamp;

pub async fn epoch(cx: &Cx<'_>) -> Result<Id> {
    if let Some(&known) = cx.provider.epoch.get() {
        return Ok(known);
    }
    let epoch = Box::pin(read_or_begin(cx)).await?;
    if cx.provider.store.is_in_process() {
        cx.provider.epoch.get_or_init(|| epoch);
    }
    Ok(epoch)
}

/// It is no credential, and is stored unsealed so that it outlives every sealing secret.
async fn read_or_begin(cx: &Cx<'_>) -> Result<Id> {
    let key = Key::new(Kind::Epoch, &[]);
    let mut stored = cx.read_bytes(&key).await?;
    if stored.is_none() {
        let value = &cx.new_id()?.0;
        cx.write_bytes(&key, Expect::Absent, Write::Put { value, expires: Timestamp::NEVER })
            .await?;
        stored = cx.read_bytes(&key).await?;
    }
    let epoch = stored.and_then(|stored| Id::from_bytes(&stored.value));
    epoch.ok_or_else(|| Error::outage("the store's epoch is unreadable"))
}
