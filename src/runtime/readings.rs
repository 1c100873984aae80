//! What a piece of work has read of the embedded store. While none of that has changed, doing the
//! work again would find the same records, and comparing versions is far cheaper than opening them.

use super::context::{Cx, KeyVersion};

/// All that was read.
pub struct Readings(Vec<KeyVersion>);

impl Readings {
    /// Does `work`, and notes what it reads.
    pub async fn of<T>(cx: &Cx<'_>, work: impl Future<Output = T>) -> (T, Self) {
        cx.readings.replace(Some(Vec::new()));
        let outcome = work.await;
        (outcome, Self(cx.readings.take().unwrap_or_default()))
    }

    /// Whether the store is known to have the same. That is never so of etcd, which takes a call to ask.
    pub fn still_hold(&self, cx: &Cx) -> bool {
        self.0.iter().all(|(key, version)| cx.runtime.store.has_version(cx.host, key, *version))
    }
}
