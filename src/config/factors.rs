//! Second factors.

use std::rc::Rc;
use std::time::Duration;

use super::keys::read_sealer;
use super::rp::Rp;
use super::schema::{FactorType, Node, settings};
use super::upstream::{Pipe, Pipes};
use crate::base::crypto::Sealer;
use crate::base::scope;

/// In place of the issuer, so that one-time codes go on working if that changes.
const SEALING_REALM: &str = "factors";

/// The `factors` settings.
pub struct Factors {
    pub pipe: Rc<Pipe>,
    pub sealer: Sealer,
    /// What can be enrolled. A factor of another type that a user has already is still asked for.
    pub types: Vec<FactorType>,
    pub recent_sign_in: Duration,
    /// What users sign in to for the account page. It is offered every authenticator.
    pub account: Rp,
}

impl Factors {
    /// `None` if the setting is left out, or after a fault.
    pub(super) fn read(
        node: &Node<settings::Factors>,
        pipes: &Pipes,
        account: impl FnOnce() -> Rp,
    ) -> Option<Self> {
        if !node.value.is_object() {
            return None;
        }
        node.acr().check(
            node.acr().str().is_some_and(scope::is_name),
            "must be one word of ASCII, with no quote or backslash",
        );
        let listed = node.types();
        listed.check(
            !listed.is_written() || !listed.choices().is_empty(),
            "needs a type, or must be left out",
        );
        let (pipe, sealer) =
            (pipes.named(&node.pipe_id()), read_sealer(&node.encryption_secrets(), SEALING_REALM));
        Some(Self {
            pipe: pipe?,
            sealer: sealer?,
            types: enrolled_types(node),
            recent_sign_in: node.recent_sign_in().duration(),
            account: account(),
        })
    }
}

pub(super) fn enrolled_types(node: &Node<settings::Factors>) -> Vec<FactorType> {
    if node.types().is_written() {
        node.types().choices()
    } else {
        vec![FactorType::Passkey, FactorType::Totp]
    }
}
