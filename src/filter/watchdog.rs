//! Ends POSTs whose body will never come, because `allow_on_headers_stop_iteration` is not set.
//!
//! A filter cannot read that flag. But one body that arrives proves it, and from then on a slow
//! client is left to Envoy's own time-outs.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use proxy_wasm::hostcalls;

use super::root::Instance;
use super::stream::refuse;
use crate::config::Endpoint;
use crate::error::Error;
use crate::host::Host;
use crate::http::Request;
use crate::time::Timestamp;

const PATIENCE: Duration = Duration::from_secs(3);
const MISSING: &str = "a request's body did not reach the filter: unless the client never sent it, set \
    allow_on_headers_stop_iteration: true in the plugin's config, or use_hold_filter where that cannot be set";

#[derive(Default)]
pub struct Watchdog {
    bodies_arrive: Cell<bool>,
    /// By context id.
    watched: RefCell<BTreeMap<u32, Watched>>,
}

struct Watched {
    deadline: Timestamp,
    endpoint: Endpoint,
    request: Request,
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

    pub fn body_arrived(&self) {
        self.bodies_arrive.set(true);
    }

    pub fn check(&self, instance: &Instance) {
        if self.bodies_arrive.get() {
            return;
        }
        self.watched.borrow_mut().retain(|&id, watched| {
            let overdue = watched.deadline <= instance.envoy.now();
            if overdue && hostcalls::set_effective_context(id).is_ok() {
                refuse(instance, watched.endpoint, &watched.request, Error::internal(MISSING));
            }
            !overdue
        });
    }
}
