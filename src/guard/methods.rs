//! Which method a request has, when the server behind the gateway may take it for another.

use super::visit::Visit;
use crate::base::http::{Match, form_decode};
use crate::base::text::same_header;

/// Many frameworks let these replace the method.
const OVERRIDE_HEADERS: [&str; 3] =
    ["x-http-method", "x-http-method-override", "x-method-override"];
const OVERRIDE_PARAMETER: &[u8] = b"_method";

/// Every method that a server might act on: the one sent, that one in upper case, and any override.
pub struct Methods(Vec<String>);

impl Methods {
    pub fn of(visit: &Visit) -> Self {
        let is_override = |name: &str| OVERRIDE_HEADERS.iter().any(|own| same_header(name, own));
        let in_headers = visit.request.headers.iter().filter(|(name, _)| is_override(name));
        let in_headers = in_headers.flat_map(|(_, value)| value.split(',')).map(str::to_owned);
        let in_query = visit.request.query.split(|byte| b"&;".contains(byte)).filter_map(|pair| {
            let mut parts = pair.splitn(2, |&byte| byte == b'=').map(form_decode);
            parts.next().filter(|name| name.eq_ignore_ascii_case(OVERRIDE_PARAMETER))?;
            Some(String::from_utf8_lossy(&parts.next()?).into_owned())
        });
        let named = [visit.method.clone()].into_iter().chain(in_headers).chain(in_query);
        let named = named.map(|method| method.trim().to_uppercase());
        Self(named.chain([visit.method.clone()]).collect())
    }

    /// Whether it is among `listed`, where an empty list has every method. `HEAD` counts as `GET`.
    pub fn matches(&self, listed: &[String]) -> Match {
        let is_listed = |method: &String| {
            listed.is_empty()
                || listed.iter().any(|own| own == method || own == "GET" && method == "HEAD")
        };
        Match::of(self.0.iter().all(is_listed), || self.0.iter().any(is_listed))
    }

    /// Whether it certainly changes nothing (RFC 9110 §9.2.1).
    pub fn is_safe(&self) -> bool {
        self.0.iter().all(|method| matches!(&**method, "GET" | "HEAD" | "OPTIONS"))
    }

    /// Whether it can be read in one way only.
    pub fn is_certain(&self) -> bool {
        self.0.iter().all(|method| Some(method) == self.0.first())
    }
}
