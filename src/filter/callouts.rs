//! HTTP calls to Envoy's clusters.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::abi::{self, Buffer, Map};
use crate::base::host::{Call, CallError, Completion, Host, ReadOptions, Reply};

/// One worker's calls that have no answer yet, by Envoy's token. Each gets one, if only a time-out.
#[derive(Default)]
pub struct Callouts(RefCell<BTreeMap<u32, (ReadOptions, Completion)>>);

impl Callouts {
    /// A call that Envoy cannot make is `done` at once.
    pub fn start(&self, host: &dyn Host, call: &Call, done: Completion) {
        match dispatch(call) {
            Ok(token) => drop(self.0.borrow_mut().insert(token, (call.read, done))),
            Err(error) => done(host, Err(error)),
        }
    }

    pub fn has(&self, token: u32) -> bool {
        self.0.borrow().contains_key(&token)
    }

    /// The reply can be read only during its callback.
    pub fn complete(&self, host: &dyn Host, token: u32, headers: usize, body_size: usize) {
        let open = self.0.borrow_mut().remove(&token);
        if let Some((options, done)) = open {
            done(host, read_reply(headers, body_size, options));
        }
    }
}

fn dispatch(call: &Call) -> Result<u32, CallError> {
    let mut headers =
        vec![(":method", call.method), (":authority", &call.authority), (":path", &call.path)];
    headers.extend(call.headers.iter().map(|(name, value)| (&**name, &**value)));
    abi::http_call(&call.cluster, &headers, &call.body, call.timeout).ok_or(CallError::NoUpstream)
}

fn read_reply(headers: usize, body_size: usize, options: ReadOptions) -> Result<Reply, CallError> {
    // That is how Envoy tells of a time-out or a reset.
    if headers == 0 {
        return Err(CallError::Broken);
    }
    if body_size > options.limit {
        return Err(CallError::TooLarge);
    }
    let status = reply_header(":status").and_then(|status| status.parse().ok());
    let mut headers = Vec::new();
    for &name in options.headers {
        if let Some(value) = reply_header(name) {
            headers.push((name, value));
        }
    }
    let body = match body_size {
        0 => Some(Vec::new()),
        _ => abi::buffer(Buffer::CallReplyBody, body_size),
    };
    status.zip(body).map(|(status, body)| Reply { status, headers, body }).ok_or(CallError::Broken)
}

fn reply_header(name: &str) -> Option<String> {
    let value = abi::header(Map::CallReplyHeaders, name)?;
    String::from_utf8(value).ok().filter(|value| !value.is_empty())
}
