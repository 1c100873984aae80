//! The [`Host`] trait. `filter` implements it over Envoy, and the tests over a virtual clock.

use std::pin::Pin;
use std::time::Duration;

use crate::base::encoding::{JsonError, Object, json_object};
use crate::base::error::{Error, Result, require};
use crate::base::time::Timestamp;

/// A boxed future that stays on its thread, as everything in a Wasm VM does.
pub type LocalFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

/// Everything that is not computation: the clock, randomness, calls, shared memory, logs and metrics.
pub trait Host {
    fn now(&self) -> Timestamp;

    /// Fills `bytes` from a cryptographic generator, and says whether it could.
    fn fill_random(&self, bytes: &mut [u8]) -> bool;

    /// Makes the call at once. A task is dropped if its client goes away, so any `await` may be its last.
    fn call(&self, call: Call) -> LocalFuture<'static, Result<Reply, CallError>>;

    /// Makes a call that outlives the request, and hands `done` the result.
    fn call_later(&self, call: Call, done: Completion);

    /// Reads memory that all workers share.
    fn shared_get(&self, key: &str) -> Option<SharedValue>;

    /// Writes it if the key still has that `revision` (`None`: if it is absent), and says whether it did.
    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool;

    /// Signs natively with a PKCS#8 key. ECDSA signatures come back as DER.
    fn sign(&self, hash: &str, private_key: &[u8], message: &[u8]) -> Option<Vec<u8>>;

    /// Waits until the host can spare the time to sign for `client`. `false` if too many are waiting.
    /// One that has no other work always can.
    fn wait_to_sign<'a>(&'a self, _client: &'a str) -> LocalFuture<'a, bool> {
        Box::pin(async { true })
    }

    /// An attribute of the current request or its connection.
    fn property(&self, path: &[&str]) -> Option<Vec<u8>>;

    fn logs(&self, level: Level) -> bool;

    fn log(&self, level: Level, message: &str);

    fn record(&self, kind: MetricKind, name: &str, value: u64);
}

impl dyn Host + '_ {
    pub fn random<const N: usize>(&self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        if self.fill_random(&mut bytes) {
            Ok(bytes)
        } else {
            Err(Error::internal("the host gave no random bytes"))
        }
    }

    /// A property as text. An empty one counts as missing.
    pub fn text_property(&self, path: &[&str]) -> Option<String> {
        let bytes = self.property(path).filter(|bytes| !bytes.is_empty())?;
        String::from_utf8(bytes).ok()
    }
}

/// What to do with the result of [`Host::call_later`].
pub type Completion = Box<dyn FnOnce(&dyn Host, Result<Reply, CallError>)>;

/// An HTTP request to an Envoy cluster.
pub struct Call {
    pub cluster: String,
    pub method: &'static str,
    pub authority: String,
    pub path: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub timeout: Duration,
    pub read: ReadOptions,
}

/// What to read of a call's reply.
#[derive(Clone, Copy)]
pub struct ReadOptions {
    /// A longer body is not read.
    pub limit: usize,
    /// The headers that are wanted, in lower case.
    pub headers: &'static [&'static str],
}

impl Call {
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    pub fn post(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.method = "POST";
        self.body = body.into();
        self.header("content-type", content_type)
    }
}

/// The answer to a [`Call`].
pub struct Reply {
    pub status: u16,
    /// Those of [`ReadOptions::headers`] that the reply has.
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
}

impl Reply {
    #[cfg(any(test, not(target_family = "wasm")))]
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into() }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(own, _)| *own == name).map(|(_, value)| &**value)
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The JSON object of a successful reply.
    pub fn object(&self) -> Result<Object, ReplyError> {
        require(self.is_success(), ReplyError::Status(self.status))?;
        Ok(json_object(&self.body)?)
    }
}

/// Why a [`Call`] got no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    #[error("the cluster is unknown or has no healthy host")]
    NoUpstream,
    #[error("the call timed out or was reset")]
    Broken,
    #[error("the reply is over the size limit")]
    TooLarge,
}

/// Why a [`Call`] got no JSON object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("status {0}")]
    Status(u16),
    #[error("it answered {0}")]
    Body(#[from] JsonError),
}

/// A value in the memory that all workers share.
pub struct SharedValue {
    pub value: Vec<u8>,
    /// Never repeats for a key.
    pub revision: u32,
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MetricKind {
    Counter,
    Gauge,
    Histogram,
}
