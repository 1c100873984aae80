//! What a request reads of the store and writes to it.

mod epoch;
mod typed;

pub use epoch::epoch;
pub use typed::{Change, Record, Revision, claim_slot, insert, is_marked, mark, put, read, update};
