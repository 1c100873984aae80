//! Where Envoy enters the module.

// The SDK's macro exports `_initialize`, and calls the C library's constructors.
#![allow(unsafe_code)]

use proxy_wasm::types::LogLevel;

use super::root::Root;

proxy_wasm::main! {{
    // This installs the panic hook, so that a trap would at least say why.
    proxy_wasm::set_log_level(LogLevel::Warn);
    proxy_wasm::set_root_context(|id| Box::new(Root::new(id)));
}}
