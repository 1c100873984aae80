//! State that a browser keeps: cookies, and values that open only beside them.

mod binding;
mod click;
pub mod cookies;

pub use binding::{
    PAGE_LIFETIME, canary, clear_canary, has_canary, id, ids, open, seal, stale_page,
};
pub use click::{Click, DOUBLE_CLICK};
