//! [`Host`], over Envoy's host calls.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use futures_channel::oneshot;
use prost::Message;

use super::abi;
use super::callouts::Callouts;
use super::timer::Timer;
use crate::base::host::{
    Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, Reply, SharedValue,
};
use crate::base::time::{Timestamp, millis};
use crate::base::worker::SigningQueue;

/// Random bytes are fetched this many at a time, and each is handed out once.
const RANDOM_BATCH: usize = 2048;

/// The [`Host`] of one filter on one worker.
pub struct Envoy {
    pub callouts: Callouts,
    pub signing_queue: SigningQueue,
    pub timer: Timer,
    /// Read once a callback, when first asked for.
    now: Cell<Option<Timestamp>>,
    random: RefCell<Vec<u8>>,
    metric_ids: RefCell<HashMap<String, u32>>,
}

impl Envoy {
    pub fn new() -> Self {
        Self {
            callouts: Callouts::default(),
            signing_queue: SigningQueue::default(),
            timer: Timer::default(),
            now: Cell::default(),
            random: RefCell::default(),
            metric_ids: RefCell::default(),
        }
    }

    /// To be called whenever Envoy has called in, since time has passed.
    pub fn wake(&self) {
        self.now.set(None);
    }

    fn metric_id(&self, kind: MetricKind, name: &str) -> Option<u32> {
        let mut ids = self.metric_ids.borrow_mut();
        if let Some(&id) = ids.get(name) {
            return Some(id);
        }
        let id = abi::define_metric(kind, name)?;
        ids.insert(name.to_owned(), id);
        Some(id)
    }
}

impl Host for Envoy {
    fn now(&self) -> Timestamp {
        let now = self.now.get().unwrap_or_else(|| {
            // With no clock, everything has expired.
            abi::current_time()
                .map_or(Timestamp::NEVER, |time| Timestamp::from_millis(millis(time)))
        });
        self.now.set(Some(now));
        now
    }

    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        let mut pool = self.random.borrow_mut();
        if pool.len() < bytes.len() {
            pool.resize(RANDOM_BATCH.max(bytes.len()), 0);
            if getrandom::fill(&mut pool).is_err() {
                pool.clear();
                return false;
            }
        }
        let left = pool.len() - bytes.len();
        bytes.copy_from_slice(pool.drain(left..).as_slice());
        true
    }

    fn call(&self, call: Call) -> LocalFuture<'static, Result<Reply, CallError>> {
        let (sender, receiver) = oneshot::channel();
        self.call_later(call, Box::new(|_, reply| drop(sender.send(reply))));
        Box::pin(async { receiver.await.unwrap_or(Err(CallError::Broken)) })
    }

    fn call_later(&self, call: Call, done: Completion) {
        self.callouts.start(self, &call, done);
    }

    fn shared_get(&self, key: &str) -> Option<SharedValue> {
        abi::shared_data(key).map(|(value, revision)| SharedValue { value, revision })
    }

    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool {
        // Any revision succeeds on an absent key, and a present one all but never has this.
        abi::set_shared_data(key, value, revision.unwrap_or(u32::MAX))
    }

    fn sign(&self, hash: &str, private_key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
        let arguments = SignArguments {
            hash_function: hash.to_owned(),
            private_key: private_key.to_vec(),
            text: message.to_vec(),
        };
        let reply = abi::call_foreign_function("sign", &arguments.encode_to_vec())?;
        let SignResult { is_signed, signature } = SignResult::decode(&*reply).ok()?;
        is_signed.then_some(signature)
    }

    fn wait_to_sign<'a>(&'a self, client: &'a str) -> LocalFuture<'a, bool> {
        self.timer.set_hurried(true);
        // One callback can sign many times, so its clock must not stand still.
        Box::pin(self.signing_queue.take(client, || {
            self.wake();
            self.now()
        }))
    }

    fn property(&self, path: &[&str]) -> Option<Vec<u8>> {
        abi::property(path)
    }

    fn logs(&self, level: Level) -> bool {
        abi::logs(level)
    }

    fn log(&self, level: Level, message: &str) {
        abi::log(level, message);
    }

    fn record(&self, kind: MetricKind, name: &str, value: u64) {
        if let Some(id) = self.metric_id(kind, name) {
            abi::record_metric(kind, id, value);
        }
    }
}

/// For Envoy's `sign` foreign function, which it has from 1.37 on.
#[derive(Message)]
#[prost(skip_debug)]
struct SignArguments {
    #[prost(string, tag = "1")]
    hash_function: String,
    #[prost(bytes, tag = "2")]
    private_key: Vec<u8>,
    #[prost(bytes, tag = "3")]
    text: Vec<u8>,
}

#[derive(Message)]
struct SignResult {
    #[prost(bool, tag = "1")]
    is_signed: bool,
    #[prost(bytes, tag = "2")]
    signature: Vec<u8>,
}
