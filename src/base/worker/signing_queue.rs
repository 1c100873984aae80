//! Sharing a worker between signing tokens and the traffic that it proxies.
//!
//! A worker does one thing at a time, and Envoy hands it every request that has arrived before it
//! looks for more. So under a flood, each other request would wait behind a whole batch of signatures.
//! Signing therefore gets a slice of time, and what does not fit waits for the next. The filter's timer
//! begins that one, so Envoy has had its turn in between.

use std::cell::Cell;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use super::request_counts::{Counted, RequestCounts};
use crate::base::limits;
use crate::base::time::Timestamp;

const SHARED_SLICE: Duration = Duration::from_millis(2);
/// With no other traffic about. The first request of any waits this long at most.
const SOLE_SLICE: Duration = Duration::from_millis(50);
/// How long after a proxied request another is expected.
const TRAFFIC_LINGERS: Duration = Duration::from_millis(100);

/// One worker's queue for signing.
#[derive(Default)]
pub struct SigningQueue {
    /// Set by the first turn of a slice.
    slice_end: Cell<Option<Timestamp>>,
    is_slice_over: Cell<bool>,
    has_seen_traffic: Cell<bool>,
    traffic_until: Cell<Timestamp>,
    /// How many requests of each client wait.
    queue: RequestCounts<String>,
}

impl SigningQueue {
    /// To be called for each request that is not the provider's. It reads no clock.
    pub fn note_traffic(&self) {
        self.has_seen_traffic.set(true);
    }

    /// Waits until `client` may sign. `false`, at once, if too many are waiting.
    ///
    /// Nothing wakes a request that waits: the timer polls them, the oldest first.
    pub async fn take(&self, client: &str, clock: impl Fn() -> Timestamp) -> bool {
        if self.queue.is_empty() && self.has_time(&clock) {
            return true;
        }
        let Some(_place) = self.join(client.to_owned()) else { return false };
        // Not at the first poll, or it would overtake those that came before it.
        let mut has_waited = false;
        poll_fn(|_| {
            let is_due = std::mem::replace(&mut has_waited, true) && self.has_time(&clock);
            if is_due { Poll::Ready(true) } else { Poll::Pending }
        })
        .await
    }

    /// Begins a new slice. Says whether anyone used the last, or waits for this one.
    pub fn next_slice(&self) -> bool {
        self.is_slice_over.set(false);
        self.slice_end.take().is_some() || !self.queue.is_empty()
    }

    /// Whether polling the requests that wait could let one go on.
    pub fn can_serve(&self) -> bool {
        !self.is_slice_over.get() && !self.queue.is_empty()
    }

    fn has_time(&self, clock: impl Fn() -> Timestamp) -> bool {
        if !self.is_slice_over.get() {
            let now = clock();
            if self.has_seen_traffic.take() {
                self.traffic_until.set(now + TRAFFIC_LINGERS);
            }
            let length = if now < self.traffic_until.get() { SHARED_SLICE } else { SOLE_SLICE };
            let end = self.slice_end.get().unwrap_or(Timestamp::NEVER).min(now + length);
            self.is_slice_over.set(self.slice_end.replace(Some(end)).is_some() && end <= now);
        }
        !self.is_slice_over.get()
    }

    fn join(&self, client: String) -> Option<Counted<'_, String>> {
        let has_room = self.queue.of(&client) < limits::SIGNING_QUEUE / 2
            && self.queue.total() < limits::SIGNING_QUEUE;
        has_room.then(|| self.queue.add(client))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::host::LocalFuture;
    use crate::base::limits::SIGNING_QUEUE;
    use crate::base::worker::poll_once;
    use crate::tests::support::{MOMENT, SECOND};

    /// Its clock moves on by a millisecond with each signature.
    #[derive(Default)]
    struct Worker {
        queue: SigningQueue,
        clock: Cell<Timestamp>,
    }

    impl Worker {
        fn request<'a>(&'a self, client: &'a str) -> LocalFuture<'a, bool> {
            Box::pin(async move {
                let may_sign = self.queue.take(client, || self.clock.get()).await;
                self.wait(if may_sign { MOMENT } else { Duration::ZERO });
                may_sign
            })
        }

        /// Makes `count` requests, and gives those that have to wait.
        fn flood<'a>(&'a self, client: &'a str, count: usize) -> Vec<LocalFuture<'a, bool>> {
            let mut tasks: Vec<_> = (0..count).map(|_| self.request(client)).collect();
            poll(&mut tasks);
            tasks
        }

        fn wait(&self, time: Duration) {
            self.clock.update(|now| now + time);
        }
    }

    fn poll(tasks: &mut Vec<LocalFuture<bool>>) {
        tasks.retain_mut(|task| poll_once(task.as_mut()).is_none());
    }

    #[test]
    fn slices_are_short_beside_other_traffic_and_long_once_it_has_gone() {
        let worker = Worker::default();
        worker.queue.note_traffic();
        let mut waiting = worker.flood("a", 200);
        let mut left = vec![waiting.len()];
        for pause in [MOMENT, SECOND] {
            worker.wait(pause);
            assert!(worker.queue.next_slice());
            poll(&mut waiting);
            left.push(waiting.len());
        }
        assert_eq!(left, [198, 196, 146]);
    }

    #[test]
    fn traffic_cuts_a_long_slice_short() {
        let worker = Worker::default();
        assert!(worker.flood("a", 10).is_empty());
        worker.queue.note_traffic();
        assert_eq!(worker.flood("a", 10).len(), 8);
    }

    #[test]
    fn no_newcomer_overtakes_the_queue() {
        let worker = Worker::default();
        let _waiting = worker.flood("a", 51);
        worker.queue.next_slice();
        assert_eq!(worker.flood("b", 1).len(), 1);
    }

    #[test]
    fn one_client_gets_half_of_the_queue_and_a_hang_up_frees_its_place() {
        let worker = Worker::default();
        let mut first = worker.flood("a", 2000);
        let second = worker.flood("b", 2000);
        assert_eq!([first.len(), second.len()], [SIGNING_QUEUE / 2; 2]);
        assert_eq!(poll_once(worker.request("c").as_mut()), Some(false));
        first.pop();
        assert_eq!(worker.flood("c", 2).len(), 1);
        drop((first, second));
        assert_eq!([worker.queue.next_slice(), worker.queue.next_slice()], [true, false]);
    }
}
