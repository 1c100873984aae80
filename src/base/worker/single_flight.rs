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

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;
    use crate::base::worker::{block_on, poll_once, yield_now};

    async fn slowly(answer: u8) -> u8 {
        yield_now().await;
        answer
    }

    #[test]
    fn whoever_comes_meanwhile_gets_the_first_ones_outcome() {
        let flights = SingleFlight::default();
        let runs = [(0, 1), (0, 2), (1, 3)]
            .map(|(topic, answer)| flights.run([topic; 32], slowly(answer)));
        assert_eq!(block_on(join_all(runs)), [1, 1, 3]);
        assert_eq!(block_on(flights.run([0; 32], slowly(4))), 4);
    }

    #[test]
    fn one_that_waits_takes_over_from_one_that_has_gone() {
        let flights = SingleFlight::default();
        let [mut first, mut second] =
            [1, 2].map(|answer| Box::pin(flights.run([0; 32], slowly(answer))));
        assert_eq!([poll_once(first.as_mut()), poll_once(second.as_mut())], [None; 2]);
        drop(first);
        assert_eq!(block_on(second), 2);
    }
}
