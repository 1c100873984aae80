//! Values in Envoy's shared data, which all workers of one process read and write.

use super::interface::Host;

/// Losing a race means that another worker made progress, so this is never reached in practice.
pub const MAX_RACES: usize = 10_000;

/// Reads a value, lets `change` decide on the next, and tries again if another worker wrote first.
///
/// An absent value reads as empty. `change` gives the new value, if any, and the result.
pub fn update<R>(
    host: &dyn Host,
    key: &str,
    mut change: impl FnMut(&[u8]) -> (Option<Vec<u8>>, R),
) -> Option<R> {
    (0..MAX_RACES).find_map(|_| {
        let old = host.shared_get(key);
        let (new, result) = change(old.as_ref().map_or(&[], |old| &old.value));
        let revision = old.map(|old| old.revision);
        new.is_none_or(|new| host.shared_set(key, &new, revision)).then_some(result)
    })
}

/// A number that all workers share, by its key. It starts at zero.
pub struct SharedCounter(pub String);

impl SharedCounter {
    pub fn get(&self, host: &dyn Host) -> u64 {
        host.shared_get(&self.0).map_or(0, |shared| number(&shared.value))
    }

    /// Gives the value that it replaced.
    pub fn update(&self, host: &dyn Host, change: impl Fn(u64) -> u64) -> u64 {
        let replace = |old: &[u8]| (Some(change(number(old)).to_be_bytes().to_vec()), number(old));
        update(host, &self.0, replace).unwrap_or(0)
    }
}

fn number(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(bytes.try_into().unwrap_or_default())
}

/// Whether no worker of this process has said `what` before, for the issuer with this `tag`.
pub fn is_first(host: &dyn Host, tag: &str, what: &str) -> bool {
    host.shared_set(&format!("{tag}/{what}"), b"1", None)
}
