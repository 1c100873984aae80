//! Reading a body on hosts that cannot set `allow_on_headers_stop_iteration`.
//!
//! There, a filter that pauses the headers never gets the body, and one that lets them go is beaten
//! by the router. So the provider lets them go, and a second instance behind it pauses them. The two
//! talk through filter state, which no client can set.

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action, MapType};

use crate::base::http::Request;

const ASKED: &str = "oidc_provider_hold";
const HELD: &str = "oidc_provider_held";

/// The cause to log when the second instance is not there.
pub const MISSING: &str = "use_hold_filter is set, but no filter behind this one holds the request: \
    add this module again, right after it, configured as {\"hold_filter\": true}";

/// The second instance.
pub struct Hold;

impl Context for Hold {}

impl HttpContext for Hold {
    fn on_http_request_headers(&mut self, _headers: usize, end_of_stream: bool) -> Action {
        if end_of_stream || !is_set(ASKED) {
            return Action::Continue;
        }
        set(HELD);
        Action::Pause
    }
}

/// Asks for the current request to be held. In case nothing holds it, its credentials are taken out
/// of the headers first. The body is never let go.
pub fn ask(request: &Request, path: &str) {
    let map = MapType::HttpRequestHeaders;
    for name in ["authorization", "cookie", "dpop", "proxy-authorization", "referer"] {
        if request.header(name).is_some() {
            hostcalls::remove_map_value(map, name).ok();
        }
    }
    if !request.query.is_empty() {
        hostcalls::set_map_value(map, ":path", Some(path)).ok();
    }
    set(ASKED);
}

/// Whether the second instance has paused the current request.
pub fn is_held() -> bool {
    is_set(HELD)
}

fn set(name: &str) {
    hostcalls::set_property(vec![name], Some(b"1")).ok();
}

fn is_set(name: &str) -> bool {
    hostcalls::get_property(vec![name]).is_ok_and(|value| value.is_some())
}
