//! Counting the requests on one worker that are doing something, by who they are for.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// Only the keys that have a request are kept.
pub struct RequestCounts<K>(RefCell<BTreeMap<K, usize>>);

/// One request's part in a count. It ends when dropped, so also if the client hangs up.
pub struct Counted<'a, K: Ord>(&'a RequestCounts<K>, K);

impl<K> Default for RequestCounts<K> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Ord + Clone> RequestCounts<K> {
    pub fn add(&self, key: K) -> Counted<'_, K> {
        *self.0.borrow_mut().entry(key.clone()).or_default() += 1;
        Counted(self, key)
    }

    pub fn of(&self, key: &K) -> usize {
        self.0.borrow().get(key).copied().unwrap_or(0)
    }

    pub fn total(&self) -> usize {
        self.0.borrow().values().sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }
}

impl<K: Ord> Drop for Counted<'_, K> {
    fn drop(&mut self) {
        let mut counts = self.0.0.borrow_mut();
        if let Some((key, count @ 2..)) = counts.remove_entry(&self.1) {
            counts.insert(key, count - 1);
        }
    }
}
