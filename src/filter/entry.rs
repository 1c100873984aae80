//! Where Envoy enters the module: the callbacks that it exports, and the contexts that they name.
//!
//! Envoy calls only what is exported, and each call costs all of its traffic. So there is no callback
//! for a response's body or trailers, nor for the end of a request's log.

#![allow(unsafe_code)]

use std::cell::RefCell;

use std::collections::BTreeMap;

use super::abi::{self, Action};
use super::hold;
use super::instance::{Instance, respond};
use super::root::Root;
use super::stream::Stream;
use crate::base::host::Level;
use crate::base::http::Response;

const AS_NETWORK_FILTER: &str = "this module is an HTTP filter, and closes every connection as a \
    network filter: list it under http_filters, or in Istio leave out `type: NETWORK`";

/// What Envoy means by an id.
enum Context {
    Root(Root),
    Stream(Stream),
    /// A request at the hold filter, which keeps nothing.
    Hold,
}

thread_local! {
    static CONTEXTS: RefCell<BTreeMap<u32, Context>> = const { RefCell::new(BTreeMap::new()) };
}

/// `None` if a callback is running already. Envoy never does that: it puts off whatever a host
/// call sets in motion until the callback has returned.
fn with_contexts<T>(act: impl FnOnce(&mut BTreeMap<u32, Context>) -> Option<T>) -> Option<T> {
    CONTEXTS.with(|all| act(&mut *all.try_borrow_mut().ok()?))
}

fn with_root<T>(id: u32, act: impl FnOnce(&mut Root) -> T) -> Option<T> {
    with_contexts(|all| match all.get_mut(&id)? {
        Context::Root(root) => Some(act(root)),
        _ => None,
    })
}

/// Gives a part of the request `id` to its stream, or else to the hold filter.
fn with_request(
    id: u32,
    at_provider: impl FnOnce(&mut Stream) -> Action,
    at_hold_filter: impl FnOnce() -> Action,
) -> Action {
    let action = with_contexts(|all| match all.get_mut(&id)? {
        Context::Stream(stream) => Some(at_provider(stream)),
        Context::Hold => Some(at_hold_filter()),
        Context::Root(_) => None,
    });
    // No guard has seen a request that has no context, so it must not go on.
    action.unwrap_or_else(|| {
        respond(&Response::new(500));
        Action::Pause
    })
}

/// Exports each function from the module. A native build has no host, and only checks them.
macro_rules! exports {
    ($($function:item)*) => {$(
        #[cfg_attr(target_family = "wasm", unsafe(no_mangle))]
        #[cfg_attr(not(target_family = "wasm"), allow(dead_code))]
        $function
    )*};
}

exports! {
    extern "C" fn proxy_abi_version_0_2_1() {}

    extern "C" fn _initialize() {
        unsafe extern "C" {
            safe fn __wasm_call_ctors();
        }
        // The C library's constructors. If the module never called them, the linker would have every
        // callback do so.
        __wasm_call_ctors();
        // So that a trap would at least say why.
        std::panic::set_hook(Box::new(|panic| abi::log_critical(&panic.to_string())));
    }

    extern "C" fn proxy_on_memory_allocate(length: usize) -> *mut u8 {
        abi::allocate(length)
    }

    /// A root has no `parent`, which is then zero.
    extern "C" fn proxy_on_context_create(id: u32, parent: u32) {
        with_contexts(|all| {
            let context = match all.get(&parent) {
                None if parent == 0 => Context::Root(Root::new(id)),
                Some(Context::Root(root)) => root.stream(id).map_or(Context::Hold, Context::Stream),
                _ => return None,
            };
            all.insert(id, context)
        });
    }

    extern "C" fn proxy_on_delete(id: u32) {
        with_contexts(|all| all.remove(&id));
    }

    extern "C" fn proxy_on_configure(id: u32, length: usize) -> bool {
        with_root(id, |root| root.on_configure(length)) == Some(true)
    }

    extern "C" fn proxy_on_tick(id: u32) {
        with_root(id, |root| root.on_tick());
    }

    /// Only a network filter gets this. No guard would see the connection's requests, so it is closed.
    extern "C" fn proxy_on_new_connection(_id: u32) -> Action {
        abi::log(Level::Error, AS_NETWORK_FILTER);
        abi::close_connection();
        Action::Pause
    }

    extern "C" fn proxy_on_downstream_data(_id: u32, _length: usize, _is_last: bool) -> Action {
        Action::Pause
    }

    extern "C" fn proxy_on_request_headers(id: u32, _count: usize, is_last: bool) -> Action {
        let at_hold_filter = || hold::on_request_headers(is_last);
        with_request(id, |stream| stream.on_request_headers(is_last), at_hold_filter)
    }

    /// `length` is that of all the body which Envoy has buffered.
    extern "C" fn proxy_on_request_body(id: u32, length: usize, is_last: bool) -> Action {
        with_request(id, |stream| stream.on_body(Some(length), is_last), || Action::Continue)
    }

    extern "C" fn proxy_on_request_trailers(id: u32, _count: usize) -> Action {
        with_request(id, Stream::on_request_trailers, || Action::Continue)
    }

    extern "C" fn proxy_on_response_headers(id: u32, _count: usize, _is_last: bool) -> Action {
        with_contexts(|all| {
            let Context::Stream(stream) = all.get_mut(&id)? else { return None };
            stream.on_response_headers();
            Some(())
        });
        Action::Continue
    }

    /// `headers` is how many the reply has. A call that has failed has none.
    extern "C" fn proxy_on_http_call_response(
        _root: u32,
        token: u32,
        headers: usize,
        body_length: usize,
        _trailers: usize,
    ) {
        if let Some(instance) = Instance::waiting_for(token) {
            instance.envoy.wake();
            instance.envoy.callouts.complete(&instance.envoy, token, headers, body_length);
            instance.tasks.poll_woken();
        }
    }
}
