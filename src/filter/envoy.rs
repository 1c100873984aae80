//! [`Host`], over Envoy's host calls.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::UNIX_EPOCH;

use futures_channel::oneshot;
use proxy_wasm::hostcalls;
use proxy_wasm::types::{LogLevel, MetricType};

use super::callouts::Callouts;
use super::signer;
use super::timer::Timer;
use crate::base::host::{
    Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, Reply, Shared,
};
use crate::base::time::{Timestamp, millis};
use crate::base::turns::Turns;

/// Random bytes are fetched this many at a time, and each is handed out once.
const RANDOM_BATCH: usize = 2048;

/// The [`Host`] of one filter on one worker.
pub struct Envoy {
    pub callouts: Callouts,
    pub turns: Turns,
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
            turns: Turns::default(),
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
        let kind = match kind {
            MetricKind::Counter => MetricType::Counter,
            MetricKind::Gauge => MetricType::Gauge,
            MetricKind::Histogram => MetricType::Histogram,
        };
        let id = hostcalls::define_metric(kind, name).ok()?;
        ids.insert(name.to_owned(), id);
        Some(id)
    }
}

impl Host for Envoy {
    fn now(&self) -> Timestamp {
        let now = self.now.get().unwrap_or_else(|| {
            let elapsed = hostcalls::get_current_time()
                .ok()
                .and_then(|now| now.duration_since(UNIX_EPOCH).ok());
            // With no clock, everything has expired.
            elapsed.map_or(Timestamp::NEVER, |elapsed| Timestamp::from_millis(millis(elapsed)))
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

    fn shared_get(&self, key: &str) -> Option<Shared> {
        let (value, revision) = hostcalls::get_shared_data(key).ok()?;
        Some(Shared { value: value.unwrap_or_default(), revision: revision? })
    }

    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool {
        // Any revision succeeds on an absent key, and a present one all but never has this.
        hostcalls::set_shared_data(key, Some(value), revision.or(Some(u32::MAX))).is_ok()
    }

    fn sign(&self, hash: &str, private_key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
        signer::sign(hash, private_key, message)
    }

    fn turn_to_sign<'a>(&'a self, client: &'a str) -> LocalFuture<'a, bool> {
        self.timer.set_hurried(true);
        // One callback can sign many times, so its clock must not stand still.
        Box::pin(self.turns.take(client, || {
            self.wake();
            self.now()
        }))
    }

    fn property(&self, path: &[&str]) -> Option<Vec<u8>> {
        hostcalls::get_property(path.to_vec()).ok().flatten()
    }

    fn logs(&self, level: Level) -> bool {
        hostcalls::get_log_level().is_ok_and(|least| log_level(level) as u32 >= least as u32)
    }

    fn log(&self, level: Level, message: &str) {
        hostcalls::log(log_level(level), message).ok();
    }

    fn record(&self, kind: MetricKind, name: &str, value: u64) {
        let Some(id) = self.metric_id(kind, name) else { return };
        match kind {
            MetricKind::Counter => hostcalls::increment_metric(id, value.cast_signed()).ok(),
            MetricKind::Gauge | MetricKind::Histogram => hostcalls::record_metric(id, value).ok(),
        };
    }
}

fn log_level(level: Level) -> LogLevel {
    match level {
        Level::Debug => LogLevel::Debug,
        Level::Info => LogLevel::Info,
        Level::Warn => LogLevel::Warn,
        Level::Error => LogLevel::Error,
    }
}
