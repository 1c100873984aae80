//! Reading a body on hosts that cannot set `allow_on_headers_stop_iteration`.
//!
//! There, a filter that pauses the headers never gets the body, and one that lets them go is beaten
//! by the router. So the provider lets them go, and a second instance behind it pauses them. The two
//! talk through filter state, which no client can set.

use super::abi::{self, Action, Map};
use crate::base::http::Request;

const ASKED: &str = "oidc_provider_hold";
const HELD: &str = "oidc_provider_held";

/// The cause to log when the second instance is not there.
pub const MISSING: &str = "use_hold_filter is set, but no filter behind this one holds the request: \
    add this module again, right after it, configured as {\"hold_filter\": true}";

/// All that the second instance does.
pub fn on_request_headers(end_of_stream: bool) -> Action {
    if end_of_stream || !is_set(ASKED) {
        return Action::Continue;
    }
    set(HELD);
    Action::Pause
}

/// Asks for the current request to be held. In case nothing holds it, its credentials are taken out
/// of the headers first, and this says whether that worked. The body is never let go.
pub fn ask(request: &Request, path: &str) -> bool {
    const CREDENTIALS: [&str; 5] =
        ["authorization", "cookie", "dpop", "proxy-authorization", "referer"];
    set(ASKED);
    let mut sent = CREDENTIALS.into_iter().filter(|name| request.header(name).is_some());
    sent.all(|name| abi::remove_header(Map::RequestHeaders, name))
        && (request.query.is_empty()
            || abi::set_header(Map::RequestHeaders, ":path", path.as_bytes()))
}

/// Whether the second instance has paused the current request.
pub fn is_held() -> bool {
    is_set(HELD)
}

fn set(name: &str) {
    abi::set_property(name, b"1");
}

fn is_set(name: &str) -> bool {
    abi::property(&[name]).is_some()
}
