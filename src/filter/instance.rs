//! What the streams of one provider share, and how they are answered.

use proxy_wasm::hostcalls;

use super::envoy::Envoy;
use super::watchdog::Watchdog;
use crate::base::error::Error;
use crate::base::http::{Request, Response};
use crate::config::Endpoint;
use crate::endpoints::{self, Provider};

/// One provider on one worker, with its view of Envoy.
pub struct Instance {
    pub provider: Provider,
    pub envoy: Envoy,
    pub watchdog: Watchdog,
}

impl Instance {
    /// Answers the current stream, whose request could not be read to its end.
    pub fn refuse(&self, endpoint: Endpoint, request: &Request, error: Error) {
        send(&endpoints::refuse(&self.provider, &self.envoy, request, endpoint, error));
    }
}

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
