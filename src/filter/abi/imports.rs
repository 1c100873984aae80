//! The host's functions, made safe to call. None of them panics, whatever the host answers.
//!
//! Unless it says otherwise, each acts on the current context: that of the callback, or the one that
//! [`set_effective_context`] has chosen since.

#![allow(unsafe_code)]

use std::ptr::{null, null_mut};

use std::time::Duration;

use super::header_map::{self, Headers};
use crate::base::host::{Level, MetricKind};

/// What Envoy is to do with a request, or with the part of it that a callback was about.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Action {
    Continue = 0,
    /// With `allow_on_headers_stop_iteration`, this stops the headers alone. The body then either
    /// takes them along to the upstream, or piles up until Envoy answers 413.
    Pause = 1,
    /// Stops the headers and the body, and makes the client wait. The ABI has no such value: it is
    /// Envoy's own `StopAllIterationAndWatermark`, which its Wasm filter lets through.
    PauseAll = 4,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Map {
    RequestHeaders = 0,
    RequestTrailers = 1,
    /// It is there only during the callback of its call.
    CallReplyHeaders = 6,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Buffer {
    RequestBody = 0,
    /// It is there only during the callback of its call.
    CallReplyBody = 4,
    PluginConfiguration = 7,
}

/// Zero if the host has done what it was asked. No caller tells the ways of failing apart.
#[repr(transparent)]
struct Status(u32);

impl Status {
    fn is_ok(&self) -> bool {
        self.0 == 0
    }
}

/// Where the host is to put the address, and the length, of bytes that it returns.
type Address = *mut *mut u8;
type Length = *mut usize;

// A `*const u8` and the `usize` after it are one run of bytes, which the host only reads.
#[link(wasm_import_module = "env")]
unsafe extern "C" {
    fn proxy_log(level: u32, text: *const u8, _: usize) -> Status;
    safe fn proxy_get_log_level(level: &mut u32) -> Status;
    safe fn proxy_get_current_time_nanoseconds(time: &mut u64) -> Status;
    safe fn proxy_set_tick_period_milliseconds(period: u32) -> Status;
    safe fn proxy_set_effective_context(id: u32) -> Status;
    safe fn proxy_continue_stream(direction: u32) -> Status;
    safe fn proxy_close_stream(direction: u32) -> Status;

    fn proxy_get_buffer_bytes(
        of: Buffer,
        start: usize,
        most: usize,
        _: Address,
        _: Length,
    ) -> Status;
    fn proxy_get_header_map_pairs(of: Map, _: Address, _: Length) -> Status;
    fn proxy_get_header_map_value(
        of: Map,
        name: *const u8,
        _: usize,
        _: Address,
        _: Length,
    ) -> Status;
    fn proxy_remove_header_map_value(of: Map, name: *const u8, _: usize) -> Status;
    fn proxy_replace_header_map_value(
        of: Map,
        name: *const u8,
        _: usize,
        value: *const u8,
        _: usize,
    ) -> Status;

    fn proxy_get_property(path: *const u8, _: usize, _: Address, _: Length) -> Status;
    fn proxy_set_property(path: *const u8, _: usize, value: *const u8, _: usize) -> Status;
    fn proxy_get_shared_data(
        key: *const u8,
        _: usize,
        _: Address,
        _: Length,
        cas: &mut u32,
    ) -> Status;
    fn proxy_set_shared_data(
        key: *const u8,
        _: usize,
        value: *const u8,
        _: usize,
        cas: u32,
    ) -> Status;

    fn proxy_send_local_response(
        status: u32,
        details: *const u8,
        _: usize,
        body: *const u8,
        _: usize,
        headers: *const u8,
        _: usize,
        grpc_status: i32,
    ) -> Status;
    fn proxy_http_call(
        cluster: *const u8,
        _: usize,
        headers: *const u8,
        _: usize,
        body: *const u8,
        _: usize,
        trailers: *const u8,
        _: usize,
        timeout_ms: u32,
        token: &mut u32,
    ) -> Status;
    fn proxy_call_foreign_function(
        name: *const u8,
        _: usize,
        arguments: *const u8,
        _: usize,
        _: Address,
        _: Length,
    ) -> Status;

    fn proxy_define_metric(kind: u32, name: *const u8, _: usize, id: &mut u32) -> Status;
    safe fn proxy_increment_metric(id: u32, by: i64) -> Status;
    safe fn proxy_record_metric(id: u32, value: u64) -> Status;
}

/// Room for bytes that the host is about to return. [`returned`] takes it back.
pub fn allocate(length: usize) -> *mut u8 {
    Box::into_raw(Box::<[u8]>::new_uninit_slice(length)).cast()
}

/// The bytes that `call` has the host return. `None` if it fails.
///
/// # Safety
///
/// `call` must do nothing with its arguments but give them to the host.
unsafe fn returned(call: impl FnOnce(Address, Length) -> Status) -> Option<Vec<u8>> {
    let (mut address, mut length) = (null_mut(), 0);
    if !call(&raw mut address, &raw mut length).is_ok() {
        return None;
    }
    if address.is_null() {
        return Some(Vec::new());
    }
    // SAFETY: the host has had exactly `length` bytes from `allocate`, has filled them, and keeps no
    // hold on them.
    Some(unsafe { Vec::from_raw_parts(address, length, length) })
}

// SAFETY, for every block below: each address and its length are of one slice, which outlives the call.

fn level_number(level: Level) -> u32 {
    match level {
        Level::Debug => 1,
        Level::Info => 2,
        Level::Warn => 3,
        Level::Error => 4,
    }
}

pub fn log(level: Level, text: &str) {
    unsafe { proxy_log(level_number(level), text.as_ptr(), text.len()) };
}

/// Logs at the level above [`Level::Error`], which is for the cause of a trap.
pub fn log_critical(text: &str) {
    unsafe { proxy_log(5, text.as_ptr(), text.len()) };
}

/// Whether Envoy's log takes lines of this level.
pub fn logs(level: Level) -> bool {
    let mut least = 0;
    proxy_get_log_level(&mut least).is_ok() && level_number(level) >= least
}

/// The time since the Unix epoch.
pub fn current_time() -> Option<Duration> {
    let mut nanos = 0;
    proxy_get_current_time_nanoseconds(&mut nanos).is_ok().then(|| Duration::from_nanos(nanos))
}

/// Sets the timer of the current context's root, and starts it anew.
pub fn set_tick_period(period: Duration) {
    proxy_set_tick_period_milliseconds(period.as_millis() as u32);
}

/// `false` if there is no longer such a context.
pub fn set_effective_context(id: u32) -> bool {
    proxy_set_effective_context(id).is_ok()
}

/// Lets a paused request go on, once the present callback has returned.
pub fn resume_request() {
    proxy_continue_stream(0);
}

/// Closes the client's connection, in a network filter.
pub fn close_connection() {
    const DOWNSTREAM: u32 = 2;
    proxy_close_stream(DOWNSTREAM);
}

/// The first `length` bytes of a buffer, or all of a shorter one.
pub fn buffer(of: Buffer, length: usize) -> Option<Vec<u8>> {
    unsafe { returned(|at, size| proxy_get_buffer_bytes(of, 0, length, at, size)) }
}

pub fn headers(of: Map) -> Option<Headers> {
    header_map::decode(&unsafe { returned(|at, size| proxy_get_header_map_pairs(of, at, size)) }?)
}

/// The first value of that name.
pub fn header(of: Map, name: &str) -> Option<Vec<u8>> {
    unsafe {
        returned(|at, size| proxy_get_header_map_value(of, name.as_ptr(), name.len(), at, size))
    }
}

/// Removes every value of that name, and says whether it could.
#[must_use]
pub fn remove_header(of: Map, name: &str) -> bool {
    unsafe { proxy_remove_header_map_value(of, name.as_ptr(), name.len()) }.is_ok()
}

/// Replaces every value of that name, and says whether it could.
#[must_use]
pub fn set_header(of: Map, name: &str, value: &[u8]) -> bool {
    unsafe {
        proxy_replace_header_map_value(of, name.as_ptr(), name.len(), value.as_ptr(), value.len())
    }
    .is_ok()
}

/// One of Envoy's attributes, or a value in the request's filter state. An empty one is `None`.
pub fn property(path: &[&str]) -> Option<Vec<u8>> {
    let path = path.join("\0");
    let value =
        unsafe { returned(|at, size| proxy_get_property(path.as_ptr(), path.len(), at, size)) };
    value.filter(|value| !value.is_empty())
}

/// Puts `value` in the request's filter state, as `wasm.NAME`.
pub fn set_property(name: &str, value: &[u8]) {
    unsafe { proxy_set_property(name.as_ptr(), name.len(), value.as_ptr(), value.len()) };
}

/// A value that all workers share, with the number that a write must quote to replace just that.
pub fn shared_data(key: &str) -> Option<(Vec<u8>, u32)> {
    let mut cas = 0;
    let value = unsafe {
        returned(|at, size| proxy_get_shared_data(key.as_ptr(), key.len(), at, size, &mut cas))
    };
    Some((value?, cas))
}

/// `false` if the key is there with another `cas`.
pub fn set_shared_data(key: &str, value: &[u8], cas: u32) -> bool {
    unsafe { proxy_set_shared_data(key.as_ptr(), key.len(), value.as_ptr(), value.len(), cas) }
        .is_ok()
}

/// Answers the request in place of an upstream, once the present callback has returned.
pub fn send_local_response(status: u16, headers: &[(&str, &str)], body: &[u8]) {
    const NOT_GRPC: i32 = -1;
    let map = header_map::encode(headers);
    unsafe {
        proxy_send_local_response(
            status.into(),
            null(),
            0,
            body.as_ptr(),
            body.len(),
            map.as_ptr(),
            map.len(),
            NOT_GRPC,
        )
    };
}

/// Starts a call, and gives the token that its reply will come with. `None` if Envoy has no such
/// cluster, or no host in it.
pub fn http_call(
    cluster: &str,
    headers: &[(&str, &str)],
    body: &[u8],
    timeout: Duration,
) -> Option<u32> {
    let (map, trailers) = (header_map::encode(headers), header_map::encode(&[]));
    let mut token = 0;
    let status = unsafe {
        proxy_http_call(
            cluster.as_ptr(),
            cluster.len(),
            map.as_ptr(),
            map.len(),
            body.as_ptr(),
            body.len(),
            trailers.as_ptr(),
            trailers.len(),
            timeout.as_millis() as u32,
            &mut token,
        )
    };
    status.is_ok().then_some(token)
}

/// Calls a function that this host has beyond the ABI. `None` if it lacks it, or it fails.
pub fn call_foreign_function(name: &str, arguments: &[u8]) -> Option<Vec<u8>> {
    let (given, length) = (arguments.as_ptr(), arguments.len());
    unsafe {
        returned(|at, size| {
            proxy_call_foreign_function(name.as_ptr(), name.len(), given, length, at, size)
        })
    }
}

/// The id of the metric `name`, which Envoy makes if it has none.
pub fn define_metric(kind: MetricKind, name: &str) -> Option<u32> {
    let kind = match kind {
        MetricKind::Counter => 0,
        MetricKind::Gauge => 1,
        MetricKind::Histogram => 2,
    };
    let mut id = 0;
    unsafe { proxy_define_metric(kind, name.as_ptr(), name.len(), &mut id) }.is_ok().then_some(id)
}

/// Adds `value` to a counter, sets a gauge to it, or notes it in a histogram.
pub fn record_metric(kind: MetricKind, id: u32, value: u64) {
    match kind {
        MetricKind::Counter => proxy_increment_metric(id, value.cast_signed()),
        MetricKind::Gauge | MetricKind::Histogram => proxy_record_metric(id, value),
    };
}
