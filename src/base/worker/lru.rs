//! A cache of a bounded size, which forgets first what has gone unused for longest.

use std::cell::{Cell, RefCell};

use lru::LruCache;

/// What an entry takes beside its value.
const OVERHEAD: usize = 256;

/// Values by a digest of what they are about. Losing one may cost time, and must cost nothing else.
pub struct SizedLru<T> {
    entries: RefCell<LruCache<[u8; 32], (T, usize)>>,
    used: Cell<usize>,
    capacity: usize,
}

impl<T: Clone> SizedLru<T> {
    /// `capacity` is in bytes. Nothing is allocated before it is needed.
    pub fn new(capacity: usize) -> Self {
        Self { entries: RefCell::new(LruCache::unbounded()), used: Cell::new(0), capacity }
    }

    pub fn get(&self, key: &[u8; 32]) -> Option<T> {
        self.entries.borrow_mut().get(key).map(|(value, _)| value.clone())
    }

    /// `size` is about how many bytes `value` takes. One that would push many others out is not kept.
    pub fn put(&self, key: [u8; 32], value: T, size: usize) {
        let mut entries = self.entries.borrow_mut();
        let mut used = self.used.get() - entries.pop(&key).map_or(0, |(_, size)| size);
        if size <= self.capacity / 16 {
            entries.put(key, (value, size + OVERHEAD));
            used += size + OVERHEAD;
        }
        while used > self.capacity
            && let Some((_, (_, freed))) = entries.pop_lru()
        {
            used -= freed;
        }
        self.used.set(used);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::crypto::sha256;

    #[test]
    fn the_cache_stays_within_its_bytes_and_forgets_the_least_used() {
        let (cache, key) = (SizedLru::new(64 << 10), |number: u32| sha256(number.to_be_bytes()));
        for number in 0..1000 {
            cache.put(key(number), number, 768);
            assert_eq!(cache.get(&key(0)), Some(0));
        }
        assert_eq!((0..1000).filter_map(|number| cache.get(&key(number))).count(), 64);
        cache.put(key(0), 1, 32 << 10);
        assert_eq!((cache.get(&key(0)), cache.get(&key(999))), (None, Some(999)));
    }
}
