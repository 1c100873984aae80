//! HTTP callouts, as futures.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::task::Poll;

use proxy_wasm::hostcalls;
use proxy_wasm::types::{BufferType, MapType};

use crate::base::host::{Call, CallError, Completion, Host, Reading, Reply};

/// Past this, a call that nobody waits for fails rather than being queued.
const MAX_DEFERRED: usize = 4096;

/// One worker's calls that have no answer yet.
#[derive(Default)]
pub struct Callouts {
    /// By Envoy's token.
    open: RefCell<BTreeMap<u32, Open>>,
    deferred: RefCell<Vec<(Call, Completion)>>,
}

enum Open {
    Awaited { reading: Reading },
    Background { reading: Reading, done: Completion },
    Answered(Result<Reply, CallError>),
}

/// Forgets a callout when its future is dropped: a client that has gone away gets no callback.
struct Forget<'a>(&'a Callouts, u32);

impl Drop for Forget<'_> {
    fn drop(&mut self) {
        self.0.open.borrow_mut().remove(&self.1);
    }
}

impl Callouts {
    /// Needs no waker: the stream polls its task after every callback.
    pub async fn call(&self, call: Call) -> Result<Reply, CallError> {
        let token = dispatch(&call)?;
        self.open.borrow_mut().insert(token, Open::Awaited { reading: call.reading });
        drop(call);
        let _forget = Forget(self, token);
        poll_fn(|_| match self.open.borrow_mut().get_mut(&token) {
            Some(Open::Answered(result)) => {
                Poll::Ready(std::mem::replace(result, Err(CallError::Broken)))
            }
            _ => Poll::Pending,
        })
        .await
    }

    /// A callback goes to the context that made the call, and a stream's is gone once it has replied.
    /// So these wait for the root context's next tick.
    pub fn defer(&self, host: &dyn Host, call: Call, done: Completion) {
        let mut deferred = self.deferred.borrow_mut();
        if deferred.len() < MAX_DEFERRED {
            deferred.push((call, done));
        } else {
            drop(deferred);
            done(host, Err(CallError::QueueFull));
        }
    }

    /// Makes the calls that [`Callouts::defer`] has queued. Only the root context may call this.
    pub fn start_deferred(&self, host: &dyn Host) {
        for (call, done) in self.deferred.take() {
            let reading = call.reading;
            match dispatch(&call) {
                Ok(token) => {
                    drop(self.open.borrow_mut().insert(token, Open::Background { reading, done }))
                }
                Err(error) => done(host, Err(error)),
            }
        }
    }

    /// The reply can be read only during its callback.
    pub fn complete(&self, host: &dyn Host, token: u32, headers: usize, body_size: usize) {
        let open = self.open.borrow_mut().remove(&token);
        match open {
            Some(Open::Awaited { reading }) => {
                let answer = Open::Answered(read_reply(headers, body_size, reading));
                self.open.borrow_mut().insert(token, answer);
            }
            Some(Open::Background { reading, done }) => {
                done(host, read_reply(headers, body_size, reading))
            }
            Some(Open::Answered(_)) | None => {}
        }
    }
}

fn dispatch(call: &Call) -> Result<u32, CallError> {
    let mut headers =
        vec![(":method", call.method), (":authority", &call.authority), (":path", &call.path)];
    headers.extend(call.headers.iter().map(|(name, value)| (&**name, &**value)));
    let body = Some(call.body.as_slice()).filter(|body| !body.is_empty());
    hostcalls::dispatch_http_call(&call.cluster, headers, body, Vec::new(), call.timeout)
        .or(Err(CallError::NoUpstream))
}

fn read_reply(headers: usize, body_size: usize, reading: Reading) -> Result<Reply, CallError> {
    // With no headers there is no map either, and the SDK would panic on asking for it.
    if headers == 0 {
        return Err(CallError::Broken);
    }
    if body_size > reading.limit {
        return Err(CallError::TooLarge);
    }
    let status = reply_header(":status").and_then(|status| status.parse().ok());
    let header = reading.header.and_then(reply_header);
    let body = match body_size {
        0 => Some(Vec::new()),
        _ => hostcalls::get_buffer(BufferType::HttpCallResponseBody, 0, body_size).ok().flatten(),
    };
    status.zip(body).map(|(status, body)| Reply { status, header, body }).ok_or(CallError::Broken)
}

fn reply_header(name: &str) -> Option<String> {
    let value = hostcalls::get_map_value_bytes(MapType::HttpCallResponseHeaders, name).ok()??;
    String::from_utf8(value).ok().filter(|value| !value.is_empty())
}
