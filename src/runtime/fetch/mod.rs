//! Documents that other parties publish, and each worker's copies of them.

mod documents;
mod key_sets;

pub use documents::{CachedDocument, DocumentCache};
pub use key_sets::JwksCache;
