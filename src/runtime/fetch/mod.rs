//! Documents that other parties publish, and each worker's copies of them.

mod documents;
mod key_sets;

pub use documents::{Document, DocumentCache, fetch_object};
pub use key_sets::JwksCache;
