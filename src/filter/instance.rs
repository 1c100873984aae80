//! What the streams of one provider share, and how they answer.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::abi;
use super::envoy::Envoy;
use super::tasks::Tasks;
use super::watchdog::Watchdog;
use crate::base::error::Error;
use crate::base::http::{Request, Response};
use crate::config::Endpoint;
use crate::endpoints::{self, Provider};

thread_local! {
    /// An instance outlives its configuration for as long as it has requests.
    static INSTANCES: RefCell<Vec<Weak<Instance>>> = const { RefCell::new(Vec::new()) };
}

/// One provider on one worker, with its view of Envoy.
pub struct Instance {
    pub provider: Provider,
    pub envoy: Envoy,
    pub watchdog: Watchdog,
    pub tasks: Tasks,
}

impl Instance {
    pub fn new(provider: Provider, envoy: Envoy) -> Rc<Self> {
        let (watchdog, tasks) = (Watchdog::default(), Tasks::default());
        let instance = Rc::new(Self { provider, envoy, watchdog, tasks });
        INSTANCES.with_borrow_mut(|all| {
            all.retain(|one| one.strong_count() > 0);
            all.push(Rc::downgrade(&instance));
        });
        instance
    }

    /// The one that made the call `token`. Its request may have ended: several requests can share a
    /// call, and some calls outlive theirs.
    pub fn waiting_for(token: u32) -> Option<Rc<Self>> {
        INSTANCES.with_borrow(|all| {
            all.iter().filter_map(Weak::upgrade).find(|one| one.envoy.callouts.has(token))
        })
    }

    /// Answers the current stream, whose request could not be read to its end.
    pub fn refuse(&self, endpoint: Endpoint, request: &Request, error: Error) {
        respond(&endpoints::refuse(&self.provider, &self.envoy, request, endpoint, error));
    }
}

/// Answers the current stream in place of an upstream. This must happen once at most.
pub fn respond(response: &Response) {
    let headers: Vec<_> = response.headers.iter().map(|(name, value)| (*name, &**value)).collect();
    // Envoy does not check a local reply for line breaks, with which a value could add a header of
    // its own (RFC 9110 §5.5). No endpoint should ever produce one.
    let splits = |(_, value): &(&str, &str)| value.bytes().any(|byte| byte.is_ascii_control());
    if headers.iter().any(splits) {
        abi::send_local_response(500, &[], &[]);
    } else {
        abi::send_local_response(response.status, &headers, &response.body);
    }
}
