//! Doing a piece of work once for all the requests on this worker that need it at the same time.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::task::Poll;

/// A digest of what a piece of work is about.
type Topic = [u8; 32];

/// The work in progress, by what it is about. Each entry belongs to a request that is still there.
pub struct Flights<T>(RefCell<BTreeMap<Topic, Weak<OnceCell<T>>>>);

/// Takes a flight off the list when its request ends, also if the client hangs up.
struct Landing<'a, T>(&'a Flights<T>, Topic);

impl<T> Drop for Landing<'_, T> {
    fn drop(&mut self) {
        self.0.0.borrow_mut().remove(&self.1);
    }
}

impl<T> Default for Flights<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T: Clone> Flights<T> {
    /// Does `work`, unless another request is doing the same: then its outcome is this one's too.
    /// If that request goes away, one of those that waited takes over.
    ///
    /// Nothing wakes a request that waits. The filter's timer polls it.
    pub async fn share(&self, about: Topic, work: impl Future<Output = T>) -> T {
        while let Some(flight) = self.current(about) {
            let wait = poll_fn(|_| {
                let is_on = self.current(about).is_some_and(|now| Rc::ptr_eq(&now, &flight));
                if is_on { Poll::Pending } else { Poll::Ready(flight.get().cloned()) }
            });
            if let Some(outcome) = wait.await {
                return outcome;
            }
        }
        let flight = Rc::new(OnceCell::new());
        self.0.borrow_mut().insert(about, Rc::downgrade(&flight));
        let _landing = Landing(self, about);
        let outcome = work.await;
        flight.get_or_init(|| outcome).clone()
    }

    fn current(&self, about: Topic) -> Option<Rc<OnceCell<T>>> {
        self.0.borrow().get(&about)?.upgrade()
    }
}
