//! Version 0.2.1 of the [proxy-wasm ABI](https://github.com/proxy-wasm/spec), as far as the filter
//! uses it.
//!
//! The `proxy-wasm` crate would stand in the way four times:
//!
//! - It exports every callback, and Envoy then makes each call for all of its traffic.
//! - It cannot return [`Action::PauseAll`], which a guard needs while it waits.
//! - It drops the reply to a call whose request has ended, and here several requests may share a call.
//! - It panics on a status that it does not expect, and a panic is a trap.

mod header_map;
mod imports;

pub use imports::*;
