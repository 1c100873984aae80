//! The store in Envoy's shared data.

mod bucket;
mod spaces;

pub use bucket::ENTRY_OVERHEAD;
pub use spaces::Embedded;
