//! Answering a request in place of an upstream.

use proxy_wasm::hostcalls;

use crate::base::http::Response;

/// Replies to the current stream. This must happen once at most.
pub fn send(response: &Response) {
    let headers: Vec<_> = response.headers.iter().map(|(name, value)| (*name, &**value)).collect();
    // Envoy does not check a local reply for line breaks. No endpoint should ever produce one.
    let splits = |(_, value): &(&str, &str)| value.bytes().any(|byte| byte.is_ascii_control());
    if headers.iter().any(splits) {
        hostcalls::send_http_response(500, Vec::new(), None).ok();
    } else {
        hostcalls::send_http_response(response.status.into(), headers, Some(&response.body)).ok();
    }
}
