//! Holding back a request's body along with its headers.
//!
//! Where `allow_on_headers_stop_iteration` is set, the SDK's `Pause` stops only the headers. The body
//! then either takes them along to the upstream, or piles up until Envoy answers 413. The ABI has a
//! value that stops both and makes the client wait, but the SDK cannot return it. So the module exports
//! a wrapper, and `scripts/build-module.sh` gives that the callback's name.

#![allow(unsafe_code)]

use std::cell::Cell;

use proxy_wasm::types::Action;

/// `StopAllIterationAndWatermark`.
const STOP_ALL: u32 = 4;

thread_local! {
    static IS_ASKED: Cell<bool> = const { Cell::new(false) };
}

unsafe extern "C" {
    /// The SDK's export. Its `Action` is `repr(u32)`.
    safe fn proxy_on_request_headers(context_id: u32, headers: usize, end_of_stream: bool) -> u32;
}

/// What to return from `on_http_request_headers` to hold the whole request.
pub fn hold_whole_request() -> Action {
    IS_ASKED.set(true);
    Action::Pause
}

#[unsafe(no_mangle)]
extern "C" fn outer_on_request_headers(
    context_id: u32,
    headers: usize,
    end_of_stream: bool,
) -> u32 {
    let action = proxy_on_request_headers(context_id, headers, end_of_stream);
    if IS_ASKED.take() { STOP_ALL } else { action }
}
