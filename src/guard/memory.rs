//! What the guards remember between requests, on one worker.
//!
//! Only what has proved valid gets in, so a flood of bad tokens or cookies pushes nothing out.

use std::rc::Rc;

use super::identity::Identity;
use super::refusal::Refusal;
use crate::base::flights::Flights;
use crate::base::limits;
use crate::base::recent::Recent;
use crate::base::time::Timestamp;
use crate::oauth::tokens::{AccessToken, EmbeddedClaims};
use crate::runtime::readings::Readings;

/// It is made anew with each configuration, so nothing in it outlives a key or a setting.
pub struct Memory {
    /// JWT access tokens whose signatures have been verified, which is the slow part of a check.
    pub(super) verified: Recent<(AccessToken, EmbeddedClaims)>,
    /// By the token or the cookie.
    pub(super) checked: Recent<Rc<Checked>>,
    /// JWTs for upstreams, each with the time when it is to be signed anew.
    pub(super) signed: Recent<(Timestamp, Rc<str>)>,
    /// Browsers' grants whose pipes are being asked again.
    pub(super) renewals: Flights<Result<(), Refusal>>,
}

/// An identity that the store has vouched for.
pub(super) struct Checked {
    pub identity: Rc<Identity>,
    /// The time before the check, since a revocation may have come during it.
    pub at: Timestamp,
    pub readings: Readings,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            verified: Recent::new(limits::GUARD_CACHE),
            checked: Recent::new(limits::GUARD_CACHE),
            signed: Recent::new(limits::GUARD_CACHE),
            renewals: Flights::default(),
        }
    }
}
