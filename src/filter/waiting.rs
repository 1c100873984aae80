//! Requests that wait: for a call, for their turn to sign, or for work that another request is doing.
//!
//! Their tasks are kept apart from their streams, so that the root context can poll them too: a task
//! that waits for another's work has no call of its own to wake it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use proxy_wasm::hostcalls;

use crate::base::host::LocalFuture;
use crate::base::task::poll_once;

/// One worker's unfinished tasks, by context id. Each ends by answering its request or resuming it.
#[derive(Default)]
pub struct Waiting(RefCell<BTreeMap<u32, LocalFuture<'static, ()>>>);

impl Waiting {
    /// Keeps the `task` of the stream `id`.
    pub fn add(&self, id: u32, task: LocalFuture<'static, ()>) {
        self.0.borrow_mut().insert(id, task);
    }

    /// Gives up on a stream that has gone, or that someone else has answered.
    pub fn cancel(&self, id: u32) {
        let task = self.0.borrow_mut().remove(&id);
        drop(task);
    }

    /// Polls the task of the current stream, whose id this is.
    pub fn poll(&self, id: u32) {
        let Some(mut task) = self.0.borrow_mut().remove(&id) else { return };
        if poll_once(task.as_mut()).is_none() {
            self.add(id, task);
        }
    }

    /// Polls them all. Only the root context may: the replies to calls that they make go to the
    /// caller, and a stream can be gone by then. It leaves another context current.
    pub fn poll_all(&self) {
        self.poll_while(|| true);
    }

    /// The same, the oldest first, for as long as it `is_worthwhile`.
    pub fn poll_while(&self, is_worthwhile: impl Fn() -> bool) {
        let ids: Vec<_> = self.0.borrow().keys().copied().collect();
        for id in ids.into_iter().take_while(|_| is_worthwhile()) {
            if hostcalls::set_effective_context(id).is_ok() {
                self.poll(id);
            }
        }
    }
}
