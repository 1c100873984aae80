//! Ends POSTs whose body will never come, because `allow_on_headers_stop_iteration` is not set.
//!
//! A filter cannot read that flag. But one body that arrives proves it, and from then on a slow
//! client is left to Envoy's own time-outs.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::time::Timestamp;
use crate::config::Endpoint;

const PATIENCE: Duration = Duration::from_secs(3);
/// The cause to log for a request that has waited in vain.
pub const MISSING: &str = "a request's body did not reach the filter: unless the client never sent it, set \
    allow_on_headers_stop_iteration: true in the plugin's config, or use_hold_filter where that cannot be set";

/// One worker's requests that wait for a body, while it is not yet known that bodies arrive.
#[derive(Default)]
pub struct Watchdog {
    bodies_arrive: Cell<bool>,
    /// By context id.
    watched: RefCell<BTreeMap<u32, Watched>>,
}

/// A request that is waiting for its body.
pub struct Watched {
    deadline: Timestamp,
    pub endpoint: Endpoint,
    pub request: Request,
}

impl Watchdog {
    /// Says whether the stream is now watched.
    pub fn watch(&self, host: &dyn Host, id: u32, endpoint: Endpoint, request: &Request) -> bool {
        if self.bodies_arrive.get() {
            return false;
        }
        let watched =
            Watched { deadline: host.now() + PATIENCE, endpoint, request: request.clone() };
        self.watched.borrow_mut().insert(id, watched);
        true
    }

    /// Says whether the stream is still to be answered.
    pub fn release(&self, id: u32) -> bool {
        self.watched.borrow_mut().remove(&id).is_some()
    }

    /// Notes the proof that the flag is set. From then on nothing is watched.
    pub fn body_arrived(&self) {
        self.bodies_arrive.set(true);
    }

    /// The streams that have waited too long, by context id. The caller is to answer them.
    pub fn take_overdue(&self, host: &dyn Host) -> BTreeMap<u32, Watched> {
        if self.bodies_arrive.get() {
            return BTreeMap::new();
        }
        let all = self.watched.take().into_iter();
        let (overdue, waiting) = all.partition(|(_, watched)| watched.deadline <= host.now());
        self.watched.replace(waiting);
        overdue
    }
}
