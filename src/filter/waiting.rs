//! Guarded requests that wait for their verdicts, and what is done with a verdict when it comes.
//!
//! Their tasks are kept apart from their streams, so that the root context can poll them too: a task
//! that waits for another's work has no call of its own to wake it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::types::MapType;

use super::reply::send;
use crate::base::host::LocalFuture;
use crate::base::task::poll_once;
use crate::guard::Verdict;

/// In an access log: `%FILTER_STATE(wasm.oidc_subject:PLAIN)%`.
const SUBJECT: &str = "oidc_subject";

/// One worker's requests that have no verdict yet, by context id.
#[derive(Default)]
pub struct Waiting(RefCell<BTreeMap<u32, Waiter>>);

struct Waiter {
    task: LocalFuture<'static, Verdict>,
    is_admitted: Rc<Cell<bool>>,
}

impl Waiting {
    /// Keeps the `task` of the stream `id`. The flag is set if its verdict lets it go upstream.
    pub fn add(&self, id: u32, task: LocalFuture<'static, Verdict>) -> Rc<Cell<bool>> {
        let is_admitted = Rc::<Cell<bool>>::default();
        self.0.borrow_mut().insert(id, Waiter { task, is_admitted: is_admitted.clone() });
        is_admitted
    }

    /// Gives up on a stream that has gone, or that someone else has answered.
    pub fn cancel(&self, id: u32) {
        let waiter = self.0.borrow_mut().remove(&id);
        drop(waiter);
    }

    /// Polls the task of the current stream, whose id this is.
    pub fn poll(&self, id: u32) {
        let Some(mut waiter) = self.0.borrow_mut().remove(&id) else { return };
        match poll_once(waiter.task.as_mut()).map(enforce) {
            None => drop(self.0.borrow_mut().insert(id, waiter)),
            Some(true) => {
                waiter.is_admitted.set(true);
                hostcalls::resume_http_request().ok();
            }
            Some(false) => {}
        }
    }

    /// Polls them all. Only the root context may: the replies to calls that they make go to the
    /// caller, and a stream can be gone by then. It leaves another context current.
    pub fn poll_all(&self) {
        let ids: Vec<_> = self.0.borrow().keys().copied().collect();
        for id in ids.into_iter().filter(|&id| hostcalls::set_effective_context(id).is_ok()) {
            self.poll(id);
        }
    }
}

/// Changes the current request's headers, or answers it. Says whether it is to go upstream.
pub fn enforce(Verdict { outcome, subject }: Verdict) -> bool {
    if let Some(subject) = subject {
        hostcalls::set_property(vec![SUBJECT], Some(subject.as_bytes())).ok();
    }
    let admission = match outcome {
        Ok(admission) => admission,
        Err(response) => {
            send(&response);
            return false;
        }
    };
    for name in admission.removed() {
        hostcalls::remove_map_value(MapType::HttpRequestHeaders, name).ok();
    }
    for (name, value) in admission.set() {
        hostcalls::set_map_value_bytes(MapType::HttpRequestHeaders, name, Some(value)).ok();
    }
    true
}
