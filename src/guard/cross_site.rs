//! Whether another site made the browser send a request. A cookie comes along either way.

use super::context::GuardCx;
use super::head::Methods;
use crate::base::error::{Code, Result, ensure};
use crate::config::origin_of;

/// Who had the browser make a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Initiator {
    /// The user, a page of this origin, or one of the application's `allowed_origins`.
    Own,
    /// Any other origin, a sibling subdomain included.
    Foreign,
    /// The request does not say.
    Unknown,
}

impl Initiator {
    pub fn of(gcx: GuardCx) -> Self {
        let (site, origin) =
            (gcx.cx.request.header("sec-fetch-site"), gcx.cx.request.header("origin"));
        let is_allowed = |origin: &str| {
            origin_of(&gcx.origin()).is_some_and(|own| own == origin)
                || gcx.rp().is_some_and(|rp| rp.origins.iter().any(|own| own == origin))
        };
        match (site, origin) {
            (None, None) => Self::Unknown,
            (Some("same-origin" | "none"), _) => Self::Own,
            (_, Some(origin)) if is_allowed(origin) => Self::Own,
            _ => Self::Foreign,
        }
    }
}

/// Refuses what another site could do harm with: a method that changes things, or a WebSocket.
/// Browsers name the origin of all such requests, so one that names none is not from a page.
pub fn check(gcx: GuardCx) -> Result<()> {
    ensure(
        Initiator::of(gcx) != Initiator::Foreign
            || Methods::of(gcx.head).is_safe() && !gcx.head.is_upgrade(),
        Code::AccessDenied,
        "the request was sent from another origin, which is not among the allowed_origins",
    )
}
