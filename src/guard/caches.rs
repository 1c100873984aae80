//! What the guards remember between requests, on one worker.
//!
//! Only what has proved valid gets in, so a flood of bad tokens or cookies pushes nothing out.

use std::rc::Rc;

use super::identity::{Identity, Refusal};
use crate::base::error::Result;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::base::worker::{SingleFlight, SizedLru};
use crate::oauth::tokens::{AccessToken, EmbeddedClaims};
use crate::runtime::store::ReadSet;

/// It is made anew with each configuration, so nothing in it outlives a key or a setting.
pub struct Caches {
    /// JWT access tokens whose signatures have been verified, which is the slow part of a check.
    pub(super) verified: SizedLru<(AccessToken, EmbeddedClaims)>,
    /// By the token or the cookie.
    pub(super) checked: SizedLru<Rc<Checked>>,
    /// JWTs for upstreams, each with the time when it is to be signed anew.
    pub(super) signed: SizedLru<(Timestamp, Rc<str>)>,
    /// Browsers' grants whose pipes are being asked again.
    pub(super) renewals: SingleFlight<Result<(), Refusal>>,
}

/// An identity that the store has vouched for.
pub(super) struct Checked {
    pub identity: Rc<Identity>,
    /// The time before the check, since a revocation may have come during it.
    pub at: Timestamp,
    /// `None` where the store cannot tell cheaply whether that has changed.
    pub read_set: Option<ReadSet>,
}

impl Default for Caches {
    fn default() -> Self {
        Self {
            verified: SizedLru::new(limits::GUARD_CACHE),
            checked: SizedLru::new(limits::GUARD_CACHE),
            signed: SizedLru::new(limits::GUARD_CACHE),
            renewals: SingleFlight::default(),
        }
    }
}
