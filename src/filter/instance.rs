//! What the streams of one provider share.

use super::envoy::Envoy;
use super::reply::send;
use super::waiting::Waiting;
use super::watchdog::Watchdog;
use crate::base::error::Error;
use crate::base::http::Request;
use crate::config::Endpoint;
use crate::endpoints::{self, Provider};

/// One provider on one worker, with its view of Envoy.
pub struct Instance {
    pub provider: Provider,
    pub envoy: Envoy,
    pub watchdog: Watchdog,
    pub waiting: Waiting,
}

impl Instance {
    /// Answers the current stream, whose request could not be read to its end.
    pub fn refuse(&self, endpoint: Endpoint, request: &Request, error: Error) {
        send(&endpoints::refuse(&self.provider, &self.envoy, request, endpoint, error));
    }
}
