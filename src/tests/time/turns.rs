//! The queue for signing, with a clock that each signature moves on by a millisecond.

use std::cell::Cell;
use std::time::Duration;

use crate::base::host::LocalFuture;
use crate::base::limits::SIGNING_QUEUE;
use crate::base::time::Timestamp;
use crate::base::worker::{SigningQueue, poll_once};
use crate::tests::support::{MOMENT, SECOND};

#[derive(Default)]
struct Worker {
    turns: SigningQueue,
    clock: Cell<Timestamp>,
}

impl Worker {
    fn request<'a>(&'a self, client: &'a str) -> LocalFuture<'a, bool> {
        Box::pin(async move {
            let may_sign = self.turns.take(client, || self.clock.get()).await;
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
    worker.turns.note_traffic();
    let mut waiting = worker.flood("a", 200);
    let mut left = vec![waiting.len()];
    for pause in [MOMENT, SECOND] {
        worker.wait(pause);
        assert!(worker.turns.next_slice());
        poll(&mut waiting);
        left.push(waiting.len());
    }
    assert_eq!(left, [198, 196, 146]);
}

#[test]
fn traffic_cuts_a_long_slice_short() {
    let worker = Worker::default();
    assert!(worker.flood("a", 10).is_empty());
    worker.turns.note_traffic();
    assert_eq!(worker.flood("a", 10).len(), 8);
}

#[test]
fn no_newcomer_overtakes_the_queue() {
    let worker = Worker::default();
    let _waiting = worker.flood("a", 51);
    worker.turns.next_slice();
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
    assert_eq!([worker.turns.next_slice(), worker.turns.next_slice()], [true, false]);
}
