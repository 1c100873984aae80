//! The only code that knows proxy-wasm. It drives the endpoints' futures from Envoy's callbacks.
//!
//! [`abi`] is how the module calls Envoy, and [`entry`] is how Envoy calls the module.

mod abi;
mod callouts;
mod entry;
mod envoy;
mod guarded;
mod hold;
mod instance;
mod root;
mod stream;
mod tasks;
mod timer;
mod watchdog;
