//! Requests that wait: for a call, for their turn to sign, or for work that another request is doing.
//!
//! Their tasks are kept apart from their streams, so that any callback can carry them on.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};

use super::abi;
use crate::base::host::LocalFuture;
use crate::base::worker::poll_with;

/// One worker's unfinished tasks, by context id. A stream's ends by answering its request or resuming it.
#[derive(Default)]
pub struct Tasks {
    tasks: RefCell<BTreeMap<u32, LocalFuture<'static, ()>>>,
    woken: Woken,
}

/// The ids of the tasks that can go on. There is one thread, but a `Waker` may not assume so.
#[derive(Clone, Default)]
struct Woken(Arc<Mutex<BTreeSet<u32>>>);

struct TaskWaker(Woken, u32);

impl Woken {
    fn ids(&self) -> MutexGuard<'_, BTreeSet<u32>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.0.ids().insert(self.1);
    }
}

impl Tasks {
    /// Runs the task of the current context `id` as far as it goes. If that is not to its end, the
    /// caller must [`Tasks::add`] it.
    pub fn start<T>(&self, id: u32, mut task: Pin<&mut impl Future<Output = T>>) -> Option<T> {
        let waker = self.waker(id);
        loop {
            let output = poll_with(&waker, task.as_mut());
            if output.is_some() || !self.woken.ids().remove(&id) {
                return output;
            }
        }
    }

    pub fn add(&self, id: u32, task: LocalFuture<'static, ()>) {
        self.tasks.borrow_mut().insert(id, task);
    }

    pub fn has(&self, id: u32) -> bool {
        self.tasks.borrow().contains_key(&id)
    }

    /// Gives up on a context that has gone, or on a stream that someone else has answered.
    pub fn cancel(&self, id: u32) {
        let task = self.tasks.borrow_mut().remove(&id);
        drop(task);
    }

    /// Polls those that have been woken, in rounds. Like all below, it leaves another context current.
    pub fn poll_woken(&self) {
        while let Some(round) = self.take_woken() {
            round.into_iter().for_each(|id| self.poll(id));
        }
    }

    /// Polls them all, for those that wait for the clock.
    pub fn poll_all(&self) {
        self.poll_while(|| true);
    }

    /// The same, the oldest first, for as long as it `is_worthwhile`.
    pub fn poll_while(&self, is_worthwhile: impl Fn() -> bool) {
        let ids: Vec<_> = self.tasks.borrow().keys().copied().collect();
        ids.into_iter().take_while(|_| is_worthwhile()).for_each(|id| self.poll(id));
        self.poll_woken();
    }

    fn take_woken(&self) -> Option<BTreeSet<u32>> {
        Some(std::mem::take(&mut *self.woken.ids())).filter(|ids| !ids.is_empty())
    }

    fn poll(&self, id: u32) {
        let Some(mut task) = self.tasks.borrow_mut().remove(&id) else { return };
        if abi::set_effective_context(id) && poll_with(&self.waker(id), task.as_mut()).is_none() {
            self.add(id, task);
        }
    }

    fn waker(&self, id: u32) -> Waker {
        Arc::new(TaskWaker(self.woken.clone(), id)).into()
    }
}
