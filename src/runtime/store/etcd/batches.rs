//! Sending several transactions to etcd in one call.
//!
//! A call costs etcd more than another key in it does. So a worker keeps two calls under way at most:
//! etcd works on one while the worker deals with the other. Further transactions gather in a batch, which
//! goes when the older call is back. On a quiet worker nothing waits, and a batch holds only what one
//! request does side by side.

use std::cell::{OnceCell, RefCell};
use std::future::poll_fn;
use std::rc::{Rc, Weak};
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Shared, WeakShared};
use serde_json::Value;

use super::failure::Failure;
use super::merging::Merged;
use crate::base::host::{Host, LocalFuture};
use crate::base::task::yield_now;
use crate::base::time::Timestamp;

/// How long a call holds up others. Past this its member may be hanging, and another may answer.
const PATIENCE: Duration = Duration::from_millis(10);

/// etcd's answer to a call that has been made.
pub type Answer = LocalFuture<'static, Result<Value, Failure>>;
type SharedAnswer = LocalFuture<'static, Rc<Result<Value, Failure>>>;

/// One worker's batches. Each lasts as long as any request waits for it.
#[derive(Default)]
pub struct Batches {
    /// The one that takes more transactions.
    open: RefCell<Weak<Batch>>,
    latest: RefCell<Option<Made>>,
    /// The call before the latest, which is the one that a new batch waits for.
    older: RefCell<Option<Made>>,
}

/// A call, and until when it holds up others.
type Made = (WeakShared<SharedAnswer>, Timestamp);

struct Batch {
    /// The call that it waits for, and until when.
    behind: Option<(Shared<SharedAnswer>, Timestamp)>,
    parts: RefCell<Merged>,
    sent: OnceCell<Shared<SharedAnswer>>,
}

impl Batches {
    /// Has etcd run `transaction`. `post` makes the call, if this request is the one that gets to.
    ///
    /// A shared call succeeds or fails as a whole. `None` if it failed: that may be another's doing, so
    /// the transaction is to be tried again alone.
    pub async fn send(
        &self,
        host: &dyn Host,
        transaction: &Value,
        post: impl FnOnce(Vec<u8>) -> Answer,
    ) -> Option<Result<Value, Failure>> {
        let batch = self.batch_for(host.now(), transaction);
        let index = batch.parts.borrow_mut().add(transaction);
        batch.turn(host).await;
        yield_now().await;
        let answer = batch.sent.get_or_init(|| {
            let call: SharedAnswer = Box::pin(post(batch.parts.borrow().body()).map(Rc::new));
            let call = call.shared();
            let made = call.downgrade().map(|call| (call, host.now() + PATIENCE));
            self.older.replace(self.latest.replace(made));
            call
        });
        let answer = answer.clone().await;
        let parts = batch.parts.borrow();
        if !parts.is_shared() {
            return Some(Rc::unwrap_or_clone(answer));
        }
        parts.reply_to(index, (*answer).as_ref().ok()?).map(Ok)
    }

    fn batch_for(&self, now: Timestamp, transaction: &Value) -> Rc<Batch> {
        let open = self.open.borrow().upgrade().filter(|batch| batch.takes(now, transaction));
        open.unwrap_or_else(|| {
            let older = self.older.borrow().clone().filter(|(_, until)| now < *until);
            let behind = older.and_then(|(call, until)| Some((call.upgrade()?, until)));
            let batch = Rc::new(Batch { behind, parts: RefCell::default(), sent: OnceCell::new() });
            self.open.replace(Rc::downgrade(&batch));
            batch
        })
    }
}

impl Batch {
    fn takes(&self, now: Timestamp, transaction: &Value) -> bool {
        self.sent.get().is_none()
            && self.behind.as_ref().is_none_or(|(_, until)| now < *until)
            && self.parts.borrow().has_room_for(transaction)
    }

    /// Waits for the call in front. If that hangs, the filter's timer ends the wait.
    async fn turn(&self, host: &dyn Host) {
        let Some((mut call, until)) = self.behind.clone() else { return };
        poll_fn(|context| match host.now() < until {
            true => call.poll_unpin(context).map(drop),
            false => Poll::Ready(()),
        })
        .await
    }
}
