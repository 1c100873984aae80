//! Telling the second half of a double click from a replay.
//!
//! A pushed request and a device's code work once. But a browser shows only the answer to its last
//! post, so the post that has used one up must be able to finish twice.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::id::Id;
use crate::base::time::Timestamp;

/// How long a page that has had its answer gives the same again.
pub const DOUBLE_CLICK: Duration = Duration::from_secs(60);

/// One post of one page, for one user. It is stored with what it has used up.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Click {
    id: Id,
    at: Timestamp,
}

impl Click {
    /// `page` is a digest of the page's sealed field, which opens in only one browser.
    pub fn new(page: Id, subject: &str, at: Timestamp) -> Self {
        Self { id: Id::derive(&[&page.0, subject.as_bytes()]), at }
    }

    /// When it is too late to be repeated.
    pub fn end(self) -> Timestamp {
        self.at + DOUBLE_CLICK
    }

    /// Whether this is `first` over again.
    pub fn repeats(self, first: Option<Self>) -> bool {
        first.is_some_and(|first| first.id == self.id && self.at < first.end())
    }
}
