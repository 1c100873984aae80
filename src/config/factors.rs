//! Second factors.

use std::rc::Rc;
use std::time::Duration;

use super::clients::Rp;
use super::keys::read_sealer;
use super::schema::{Lifetime, List, Node, OneOf, Text, choices, settings};
use super::services::{Pipe, Pipes};
use crate::base::crypto::Sealer;
use crate::base::scope;

/// In place of the issuer, so that one-time codes go on working if that changes.
const SEALING_REALM: &str = "factors";

settings! {
    /// Passkeys and one-time codes.
    FactorSettings {
        /// Lists, saves and deletes a user's factors.
        pipe_id: Text, required;
        /// 32 characters or more each. The first encrypts; all decrypt.
        encryption_secrets: List<Text>, required;
        /// What users may enrol. By default, both.
        types: List<OneOf<FactorType>>;
        /// The acr of a sign-in with a second factor.
        acr: Text = "mfa";
        /// How old a sign-in may be for its user to change their factors.
        recent_sign_in: Lifetime = "10m";
    }
}

choices! {
    /// A kind of second factor.
    FactorType {
        Passkey = "passkey",
        Totp = "totp",
    }
}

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
    pub fn read(
        node: &Node<FactorSettings>,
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

fn enrolled_types(node: &Node<FactorSettings>) -> Vec<FactorType> {
    if node.types().is_written() {
        node.types().choices()
    } else {
        vec![FactorType::Passkey, FactorType::Totp]
    }
}

/// Whether users can enrol passkeys. It warns if no browser would let them, at an issuer on `host`.
pub fn check_passkeys(node: &Node<FactorSettings>, host: &str) -> bool {
    let has_passkeys = node.is_written() && enrolled_types(node).contains(&FactorType::Passkey);
    // A passkey belongs to a domain, which an IP address is not (WebAuthn 3 §5.1.3).
    node.warn_if(
        has_passkeys && !matches!(url::Host::parse(host), Ok(url::Host::Domain(_))),
        "offers passkeys, which browsers do not make for an issuer at an IP address; use a name",
    );
    has_passkeys
}
