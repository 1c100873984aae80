//! What one request has seen of a store that is a round trip away.

use std::cell::RefCell;

use super::contract::Stored;
use super::key::Key;

/// The last that the request read or wrote of each key. `None` stands for an absent key.
#[derive(Default)]
pub struct ReadCache(RefCell<Vec<Entry>>);

struct Entry {
    key: Key,
    value: Option<Stored>,
    /// It was fetched along with other keys, for a read that is yet to come.
    is_unread: bool,
}

impl ReadCache {
    pub fn note(&self, key: Key, value: Option<Stored>) {
        self.replace(Entry { key, value, is_unread: false });
    }

    pub fn note_ahead(&self, key: Key, value: Option<Stored>) {
        self.replace(Entry { key, value, is_unread: true });
    }

    pub fn forget(&self, key: &Key) {
        self.0.borrow_mut().retain(|one| one.key != *key);
    }

    pub fn is_unread(&self, key: &Key) -> bool {
        self.0.borrow().iter().any(|one| one.key == *key && one.is_unread)
    }

    /// It may be out of date by now.
    pub fn last(&self, key: &Key) -> Option<Option<Stored>> {
        self.0.borrow().iter().find(|one| one.key == *key).map(|one| one.value.clone())
    }

    fn replace(&self, entry: Entry) {
        self.forget(&entry.key);
        self.0.borrow_mut().push(entry);
    }
}
