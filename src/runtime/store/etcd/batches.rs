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
use serde_json::{Value, json};

use super::failure::Failure;
use crate::base::encoding::to_json;
use crate::base::host::{Host, LocalFuture};
use crate::base::time::Timestamp;
use crate::base::worker::yield_now;

/// How long a call holds up others. Past this its member may be hanging, and another may answer.
const PATIENCE: Duration = Duration::from_millis(10);

/// etcd's answer to a call that has been made.
pub type PendingReply = LocalFuture<'static, Result<Value, Failure>>;
type SharedReply = LocalFuture<'static, Rc<Result<Value, Failure>>>;

/// One worker's batches. Each lasts as long as any request waits for it.
#[derive(Default)]
pub struct Batches {
    /// The one that takes more transactions.
    open: RefCell<Weak<Batch>>,
    latest: RefCell<Option<SentCall>>,
    /// The call before the latest, which is the one that a new batch waits for.
    older: RefCell<Option<SentCall>>,
}

/// A call, and until when it holds up others.
type SentCall = (WeakShared<SharedReply>, Timestamp);

struct Batch {
    /// The call that it waits for, and until when.
    behind: Option<(Shared<SharedReply>, Timestamp)>,
    parts: RefCell<Merged>,
    sent: OnceCell<Shared<SharedReply>>,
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
        post: impl FnOnce(Vec<u8>) -> PendingReply,
    ) -> Option<Result<Value, Failure>> {
        let batch = self.batch_for(host.now(), transaction);
        let index = batch.parts.borrow_mut().add(transaction);
        batch.turn(host).await;
        yield_now().await;
        let answer = batch.sent.get_or_init(|| {
            let call: SharedReply = Box::pin(post(batch.parts.borrow().body()).map(Rc::new));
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

/// Well within etcd's limits on a request, which are 128 operations and 1.5 MiB by default.
const MAX_OPERATIONS: usize = 64;
const MAX_BYTES: usize = 256 << 10;

/// Transactions that go to etcd together. Each either only reads, or writes the one key that it compares.
#[derive(Default)]
pub struct Merged {
    parts: Vec<Value>,
    bytes: usize,
}

impl Merged {
    /// etcd tests all conditions before it writes anything, so two parts must not write one key.
    pub fn has_room_for(&self, new: &Value) -> bool {
        let key = written_key(new);
        self.parts.iter().chain([new]).map(operation_count).sum::<usize>() <= MAX_OPERATIONS
            && self.bytes + size(new) <= MAX_BYTES
            && (key.is_none() || self.parts.iter().all(|part| written_key(part) != key))
    }

    /// Gives the index of the new part.
    pub fn add(&mut self, transaction: &Value) -> usize {
        self.bytes += size(transaction);
        self.parts.push(transaction.clone());
        self.parts.len() - 1
    }

    pub fn is_shared(&self) -> bool {
        self.parts.len() > 1
    }

    /// All of the conditions, and all of the operations. Nesting the parts would let each fail by itself,
    /// but takes etcd much longer to parse, and its quota overlooks a nested put.
    pub fn body(&self) -> Vec<u8> {
        let all =
            |name| Value::from_iter(self.parts.iter().flat_map(|part| list(part, name)).cloned());
        match self.parts.as_slice() {
            [only] => to_json(only),
            _ => to_json(&json!({"compare": all("compare"), "success": all("success")})),
        }
    }

    /// What etcd would have replied to the part `index` alone. `None` if any part's condition failed.
    pub fn reply_to(&self, index: usize, reply: &Value) -> Option<Value> {
        reply.get("succeeded").filter(|succeeded| **succeeded == true)?;
        let (before, [part, ..]) = self.parts.split_at_checked(index)? else { return None };
        let start = before.iter().map(operation_count).sum::<usize>();
        let own = list(reply, "responses").get(start..start + operation_count(part))?;
        Some(json!({"header": reply.get("header")?, "succeeded": true, "responses": own}))
    }
}

fn list<'a>(message: &'a Value, name: &str) -> &'a [Value] {
    message.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn written_key(transaction: &Value) -> Option<&Value> {
    list(transaction, "compare").first()?.get("key")
}

fn operation_count(transaction: &Value) -> usize {
    list(transaction, "success").len()
}

/// Only a value can be large.
fn size(transaction: &Value) -> usize {
    let value =
        |operation: &Value| Some(operation.get("request_put")?.get("value")?.as_str()?.len());
    list(transaction, "success").iter().filter_map(value).sum()
}
