//! Whether another site made the browser send a request. A cookie comes along either way.

use super::gate::Gate;
use super::visit::Methods;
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
    pub fn of(gate: Gate) -> Self {
        let (site, origin) =
            (gate.cx.request.header("sec-fetch-site"), gate.cx.request.header("origin"));
        let is_allowed = |origin: &str| {
            origin_of(&gate.origin()).is_some_and(|own| own == origin)
                || gate.rp().is_some_and(|rp| rp.origins.iter().any(|own| own == origin))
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
pub fn check(gate: Gate) -> Result<()> {
    ensure(
        Initiator::of(gate) != Initiator::Foreign
            || Methods::of(gate.visit).is_safe() && !gate.visit.is_upgrade(),
        Code::AccessDenied,
        "the request was sent from another origin, which is not among the allowed_origins",
    )
}
