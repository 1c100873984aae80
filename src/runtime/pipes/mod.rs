//! Calls to the operator's HTTP services. `docs/pipes.md` is the contract.

mod call;
mod input;

pub use call::{PipeReply, call, outage, refusal, require, take_scope, take_text};
pub use input::{Input, is_standard, parameter, visible_header};
