//! A request for a host that some guard names, and the ways in which servers may read it.

use crate::base::encoding::same_header;
use crate::base::http::{Authority, Match, Method, Path, Request, form_decode};

/// Many frameworks let these replace the method.
const OVERRIDE_HEADERS: [&str; 3] =
    ["x-http-method", "x-http-method-override", "x-method-override"];
const OVERRIDE_PARAMETER: &[u8] = b"_method";

const HTML: &str = "text/html";
/// How every browser's `Accept` starts in a navigation (Fetch, "document `Accept` header value").
const DOCUMENT_TYPES: &str = "text/html,application/xhtml+xml,application/xml;q=0.9";

/// The head of the request. A guard never reads a body.
pub struct RequestHead {
    pub request: Request,
    pub authority: Authority,
    /// As it was sent, since rules can name any method.
    pub method: String,
    /// The path with its query. It is empty for `CONNECT`.
    pub target: Vec<u8>,
    /// The `Cookie` headers to the byte, to be passed on.
    pub cookies: Vec<Vec<u8>>,
    pub has_body: bool,
}

impl RequestHead {
    /// `head` is all of the headers, `:method`, `:authority` and `:path` among them.
    pub fn new(head: Vec<(String, Vec<u8>)>, has_body: bool) -> Self {
        let all =
            |wanted| head.iter().filter(move |(name, _)| name == wanted).map(|(_, value)| value);
        let one = |wanted| all(wanted).next().map_or(&[][..], Vec::as_slice);
        Self {
            authority: Authority::read(one(":authority")),
            method: String::from_utf8_lossy(one(":method")).into_owned(),
            target: one(":path").to_vec(),
            cookies: all("cookie").cloned().collect(),
            has_body,
            request: Request::from_head(head),
        }
    }

    pub fn path(&self) -> Path<'_> {
        Path::of(&self.target)
    }

    /// Whether a browser is going to show the answer to its user.
    pub fn wants_page(&self) -> bool {
        match self.request.header("sec-fetch-mode") {
            Some("navigate") => true,
            // A service worker that passes a navigation on with options of its own changes the mode,
            // to `same-origin` unless it names one (Fetch §5.4). It keeps the headers that browsers add
            // to navigations alone. Over https, Safari has no `Upgrade-Insecure-Requests` among them.
            Some("same-origin") if self.accepts(DOCUMENT_TYPES) => true,
            Some(_) => {
                self.request.header("upgrade-insecure-requests").is_some() && self.accepts(HTML)
            }
            None => self.only_reads() && self.accepts(HTML),
        }
    }

    /// Whether it is certain that a script makes it. Over plain http a browser names no mode, but
    /// always says what it accepts.
    pub fn is_background(&self) -> bool {
        match self.request.header("sec-fetch-mode") {
            Some(_) => !self.wants_page(),
            None => self.request.header("accept").is_some() && !self.accepts(HTML),
        }
    }

    /// Whether it can be made again after a sign-in, with nothing lost.
    pub fn is_navigation(&self) -> bool {
        self.only_reads() && self.wants_page()
    }

    /// Whether it is the question that a browser asks before a request from another origin. That
    /// never has credentials.
    pub fn is_preflight(&self) -> bool {
        let has = |name| self.request.header(name).is_some();
        self.request.method == Method::Options
            && has("origin")
            && has("access-control-request-method")
            && !(self.has_body || self.is_upgrade())
    }

    /// Whether it opens a WebSocket, or another protocol.
    pub fn is_upgrade(&self) -> bool {
        self.request.header("upgrade").is_some()
    }

    fn accepts(&self, types: &str) -> bool {
        self.request.headers_named("accept").any(|own| own.contains(types))
    }

    fn only_reads(&self) -> bool {
        matches!(self.request.method, Method::Get | Method::Head) && !self.is_upgrade()
    }
}

/// Every method that a server might act on: the one sent, that one in upper case, and any override.
pub struct Methods(Vec<String>);

impl Methods {
    pub fn of(head: &RequestHead) -> Self {
        let is_override = |name: &str| OVERRIDE_HEADERS.iter().any(|own| same_header(name, own));
        let in_headers = head.request.headers.iter().filter(|(name, _)| is_override(name));
        let in_headers = in_headers.flat_map(|(_, value)| value.split(',')).map(str::to_owned);
        let in_query = head.request.query.split(|byte| b"&;".contains(byte)).filter_map(|pair| {
            let mut parts = pair.splitn(2, |&byte| byte == b'=').map(form_decode);
            parts.next().filter(|name| name.eq_ignore_ascii_case(OVERRIDE_PARAMETER))?;
            Some(String::from_utf8_lossy(&parts.next()?).into_owned())
        });
        let named = [head.method.clone()].into_iter().chain(in_headers).chain(in_query);
        let named = named.map(|method| method.trim().to_uppercase());
        Self(named.chain([head.method.clone()]).collect())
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
