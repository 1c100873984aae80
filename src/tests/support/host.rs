//! A [`Host`] whose clock, randomness and luck are the test's to decide.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::crypto::sha256;
use crate::base::host::{
    Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, Reply, SharedValue,
};
use crate::base::time::Timestamp;
use crate::base::worker::yield_now;

type Cluster = Box<dyn Fn(&TestHost, &Call) -> Result<Reply, CallError>>;
type Rival = Box<dyn FnOnce(&TestHost)>;
type Signer = fn(&[u8], &[u8]) -> Option<Vec<u8>>;

/// What can happen at one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// The call takes effect, but the client has gone, and its task with it.
    HangUp,
    /// The call takes effect, and its reply is lost.
    LostReply,
    /// Neither this call nor any later one to its cluster arrives.
    Outage,
    /// The call takes effect, and then its cluster goes down without replying.
    Crash,
}

#[derive(Default)]
pub struct TestHost {
    pub clock: Cell<Timestamp>,
    /// Each draw hashes it again.
    pub seed: Cell<[u8; 32]>,
    /// Stands in for Envoy's `sign`, from a key and a message.
    pub signer: Cell<Option<Signer>>,
    /// By path, with dots between the segments.
    pub properties: RefCell<BTreeMap<&'static str, String>>,
    /// The cluster and the path of every call so far.
    pub calls: RefCell<Vec<(String, String)>>,
    pub log: RefCell<Vec<String>>,
    /// The last value of each.
    pub metrics: RefCell<BTreeMap<String, u64>>,
    shared: RefCell<BTreeMap<String, (Vec<u8>, u32)>>,
    last_revision: Cell<u32>,
    rival: Cell<Option<(usize, Rival)>>,
    clusters: RefCell<BTreeMap<&'static str, Cluster>>,
    mishap: Cell<Option<(usize, Mishap)>>,
    down: RefCell<Vec<String>>,
}

impl TestHost {
    pub fn new() -> Self {
        Self { clock: Timestamp::from_secs(1_800_000_000).into(), ..Self::default() }
    }

    pub fn advance(&self, by: Duration) {
        self.clock.set(self.now() + by);
    }

    pub fn serve(
        &self,
        cluster: &'static str,
        answer: impl Fn(&Self, &Call) -> Result<Reply, CallError> + 'static,
    ) {
        self.clusters.borrow_mut().insert(cluster, Box::new(answer));
    }

    pub fn calls_to(&self, path: &str) -> usize {
        self.calls.borrow().iter().filter(|(_, own)| own == path).count()
    }

    /// Lets `calls` more calls go well, and `mishap` happen at the next.
    pub fn after_calls(&self, calls: usize, mishap: Mishap) {
        self.mishap.set(Some((calls, mishap)));
    }

    pub fn is_mishap_ahead(&self) -> bool {
        self.mishap.get().is_some()
    }

    pub fn take_down(&self, cluster: &str) {
        self.down.borrow_mut().push(cluster.to_owned());
    }

    pub fn recover(&self) {
        self.mishap.take();
        self.down.take();
    }

    /// Lets `writes` more writes to shared data through, and runs `rival` just before the next, as
    /// another worker might.
    pub fn after_writes(&self, writes: usize, rival: impl FnOnce(&Self) + 'static) {
        self.rival.set(Some((writes, Box::new(rival))));
    }

    pub fn shared_data(&self) -> BTreeMap<String, Vec<u8>> {
        self.shared.borrow().iter().map(|(key, (value, _))| (key.clone(), value.clone())).collect()
    }

    pub fn lose_shared_data(&self) {
        self.shared.take();
    }

    pub fn overwrite(&self, key: &str, value: &[u8]) {
        self.last_revision.update(|last| last + 1);
        self.shared.borrow_mut().insert(key.to_owned(), (value.to_vec(), self.last_revision.get()));
    }

    fn deliver(&self, call: &Call) -> Result<Reply, CallError> {
        self.calls.borrow_mut().push((call.cluster.clone(), call.path.clone()));
        let mishap = self.mishap.take().and_then(|(calls, mishap)| {
            self.mishap.set(calls.checked_sub(1).map(|calls| (calls, mishap)));
            (calls == 0).then_some(mishap)
        });
        let is_down = mishap == Some(Mishap::Outage) || self.down.borrow().contains(&call.cluster);
        let reply = match self.clusters.borrow().get(&*call.cluster) {
            Some(answer) if !is_down => answer(self, call),
            _ => Err(CallError::NoUpstream),
        };
        if matches!(mishap, Some(Mishap::Outage | Mishap::Crash)) {
            self.take_down(&call.cluster);
        }
        match reply? {
            _ if mishap.is_some() => Err(CallError::Broken),
            reply if reply.body.len() > call.read.limit => Err(CallError::TooLarge),
            reply => Ok(reply),
        }
    }
}

impl Host for TestHost {
    fn now(&self) -> Timestamp {
        self.clock.get()
    }

    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        for chunk in bytes.chunks_mut(32) {
            self.seed.update(sha256);
            chunk.copy_from_slice(&self.seed.get()[..chunk.len()]);
        }
        true
    }

    fn call(&self, call: Call) -> LocalFuture<'static, Result<Reply, CallError>> {
        let reply = self.deliver(&call);
        Box::pin(async move {
            // Here a task can be dropped or overtaken.
            yield_now().await;
            reply
        })
    }

    fn call_later(&self, call: Call, done: Completion) {
        // Whatever happens to the request, this call is not part of it.
        let mishap = self.mishap.take();
        done(self, self.deliver(&call));
        self.mishap.set(mishap);
    }

    fn shared_get(&self, key: &str) -> Option<SharedValue> {
        let (value, revision) = self.shared.borrow().get(key)?.clone();
        Some(SharedValue { value, revision })
    }

    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool {
        match self.rival.take() {
            Some((0, rival)) => rival(self),
            Some((writes, rival)) => self.rival.set(Some((writes - 1, rival))),
            None => {}
        }
        // As in Envoy, any revision will do for a key that is absent.
        let is_current = self.shared_get(key).is_none_or(|old| Some(old.revision) == revision);
        if is_current {
            self.overwrite(key, value);
        }
        is_current
    }

    fn sign(&self, _hash: &str, private_key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
        self.signer.get()?(private_key, message)
    }

    fn property(&self, path: &[&str]) -> Option<Vec<u8>> {
        self.properties.borrow().get(&*path.join(".")).map(|text| text.clone().into_bytes())
    }

    fn logs(&self, _: Level) -> bool {
        true
    }

    fn log(&self, _: Level, message: &str) {
        self.log.borrow_mut().push(message.to_owned());
    }

    fn record(&self, _: MetricKind, name: &str, value: u64) {
        self.metrics.borrow_mut().insert(name.to_owned(), value);
    }
}
