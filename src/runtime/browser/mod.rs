//! State that a browser keeps: cookies, and values that open only beside them.

mod binding;
pub mod cookies;

pub use binding::{PAGE_LIFETIME, end_stay, id, ids, is_staying, open, seal, stale_page, stay};
