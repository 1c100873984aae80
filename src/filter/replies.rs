//! Getting the reply to every call, whichever request made it.
//!
//! The SDK hands a reply to the request that made the call, and drops it if that request has ended.
//! But several requests may share a call, and some calls outlive their request. So the module exports a
//! wrapper, and `scripts/build-module.sh` gives that the callback's name.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::instance::Instance;

thread_local! {
    static INSTANCES: RefCell<Vec<Weak<Instance>>> = const { RefCell::new(Vec::new()) };
}

unsafe extern "C" {
    /// The SDK's export, which has a note of the call to throw away.
    safe fn proxy_on_http_call_response(
        root_id: u32,
        token: u32,
        headers: usize,
        body_size: usize,
        trailers: usize,
    );
}

/// From now on, and for as long as it lives, `instance` gets the replies to its calls.
pub fn deliver_to(instance: &Rc<Instance>) {
    INSTANCES.with_borrow_mut(|all| {
        all.retain(|one| one.strong_count() > 0);
        all.push(Rc::downgrade(instance));
    });
}

#[unsafe(no_mangle)]
extern "C" fn outer_on_http_call_response(
    root_id: u32,
    token: u32,
    headers: usize,
    body_size: usize,
    trailers: usize,
) {
    let caller = INSTANCES.with_borrow(|all| {
        all.iter().filter_map(Weak::upgrade).find(|one| one.envoy.callouts.has(token))
    });
    if let Some(instance) = caller {
        instance.envoy.wake();
        instance.envoy.callouts.complete(&instance.envoy, token, headers, body_size);
        instance.waiting.poll_woken();
    }
    proxy_on_http_call_response(root_id, token, headers, body_size, trailers);
}
