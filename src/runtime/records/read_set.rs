//! What a piece of work has read of the embedded store. While none of that has changed, doing the
//! work again would find the same records, and comparing versions is far cheaper than opening them.

use crate::runtime::context::{Cx, KeyVersion};

/// All that was read.
pub struct ReadSet(Vec<KeyVersion>);

impl ReadSet {
    /// Does `work`, and notes what it reads.
    pub async fn of<T>(cx: &Cx<'_>, work: impl Future<Output = T>) -> (T, Self) {
        cx.read_set.replace(Some(Vec::new()));
        let outcome = work.await;
        (outcome, Self(cx.read_set.take().unwrap_or_default()))
    }

    /// Whether the store is known to have the same. That is never so of etcd, which takes a call to ask.
    pub fn still_hold(&self, cx: &Cx) -> bool {
        self.0.iter().all(|(key, version)| cx.runtime.store.has_version(cx.host, key, *version))
    }
}
