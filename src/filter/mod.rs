//! The only code that knows proxy-wasm. It drives the endpoints' futures from Envoy's callbacks.
//!
//! `scripts/build-module.sh` hides the callbacks that are unused. To use one, take it off that list.

mod callouts;
mod entry;
mod envoy;
mod guarded;
mod hold;
mod instance;
mod replies;
mod reply;
mod root;
mod signer;
mod stop_all;
mod stream;
mod timer;
mod waiting;
mod watchdog;
