//! The only code that knows proxy-wasm. It drives the endpoints' futures from Envoy's callbacks.
//!
//! `scripts/build-module.sh` hides the callbacks that are unused. To use one, take it off that list.

mod callouts;
mod envoy;
mod hold;
mod root;
mod signer;
mod stream;
mod watchdog;

use proxy_wasm::types::LogLevel;

// The SDK's macro exports `_initialize`, and calls the C library's constructors.
#[allow(unsafe_code)]
mod entry {
    use super::{LogLevel, root};

    proxy_wasm::main! {{
        // This installs the panic hook, so that a trap would at least say why.
        proxy_wasm::set_log_level(LogLevel::Warn);
        proxy_wasm::set_root_context(|_| Box::new(root::Root::default()));
    }}
}
