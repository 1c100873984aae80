//! What a request reads of the store and writes to it.

mod epoch;
mod read_set;
mod typed;

pub use epoch::epoch;
pub use read_set::ReadSet;
pub use typed::{
    Change, Record, Revision, claim_slot, forget, insert, is_marked, mark, put, read, read_ahead,
    read_bytes, update, write_bytes,
};
