//! Single flight: doing a piece of work once for all the requests that need it at the same time.

use std::cell::RefCell;
use std::collections::BTreeMap;

use futures_channel::oneshot::{self, Receiver, Sender};

/// A digest of what a piece of work is about.
type Topic = [u8; 32];

/// The work in progress, by what it is about, with the requests that wait for it.
pub struct SingleFlight<T>(RefCell<BTreeMap<Topic, Vec<Sender<T>>>>);

/// The request that does the work. Dropping it frees the topic, also if its client hangs up.
struct Leader<'a, T>(&'a SingleFlight<T>, Topic);

impl<T> Leader<'_, T> {
    fn waiting(&self) -> Vec<Sender<T>> {
        self.0.0.borrow_mut().remove(&self.1).unwrap_or_default()
    }
}

impl<T> Drop for Leader<'_, T> {
    fn drop(&mut self) {
        drop(self.waiting());
    }
}

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T: Clone> SingleFlight<T> {
    /// Does `work`, unless another request is doing the same: then its outcome is this one's too.
    /// If that request goes away, one of those that waited takes over.
    pub async fn run(&self, about: Topic, work: impl Future<Output = T>) -> T {
        while let Some(flight) = self.join(about) {
            if let Ok(outcome) = flight.await {
                return outcome;
            }
        }
        self.0.borrow_mut().insert(about, Vec::new());
        let leader = Leader(self, about);
        let outcome = work.await;
        leader.waiting().into_iter().for_each(|other| drop(other.send(outcome.clone())));
        outcome
    }

    fn join(&self, about: Topic) -> Option<Receiver<T>> {
        let mut flights = self.0.borrow_mut();
        let waiting = flights.get_mut(&about)?;
        let (sender, receiver) = oneshot::channel();
        waiting.retain(|other| !other.is_canceled());
        waiting.push(sender);
        Some(receiver)
    }
}
