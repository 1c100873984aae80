//! What must hold between `factors`, `require_mfa` and the authenticators.

use super::authenticator::{Authenticator, AuthenticatorType};
use super::factors::enrolled_types;
use super::schema::{FactorType, Node, settings};
use super::site::Site;

/// Reports settings that ask for a second factor where no one could give one. `is_possible` if
/// there are factors, or some other issuer's word counts.
pub fn check(
    root: &Node<settings::Provider>,
    site: &Site,
    authenticators: &[Authenticator],
    is_possible: bool,
) {
    let has_factors = root.factors().is_written();
    let mut flags = vec![
        root.inherited().require_mfa(),
        root.registration().defaults().inherited().require_mfa(),
    ];
    flags.extend(root.rps().items().map(|rp| rp.inherited().require_mfa()));
    for guard in root.guards().items() {
        flags.push(guard.needs().require_mfa());
        flags.extend(guard.rules().items().map(|rule| rule.needs().require_mfa()));
    }
    for flag in flags.iter().filter(|flag| flag.is_true()) {
        flag.check(is_possible, "needs factors, or an upstream with counts_as_mfa");
    }

    let has_passkeys =
        has_factors && enrolled_types(&root.factors()).contains(&FactorType::Passkey);
    root.factors().warn_if(
        has_passkeys && !matches!(url::Host::parse(site.host()), Ok(url::Host::Domain(_))),
        "offers passkeys, which browsers do not make for an issuer at an IP address; use a name",
    );
    for passkey in root.authenticators().items().filter_map(|one| one.passkey()) {
        passkey.check(has_passkeys, "needs factors, with passkey among their types");
        let own = authenticators.iter().find(|one| Some(&*one.id) == passkey.common().id().str());
        if let Some(narrower) =
            own.and_then(|own| authenticators.iter().find(|one| is_outdone(one, own)))
        {
            passkey.users_of().check(
                passkey.users_of().is_written(),
                &format!("is required, since a passkey would let the users of {} into applications that its app_tag keeps them out of", narrower.id),
            );
        }
        for id in passkey.users_of().items() {
            let is_other = |one: &Authenticator| Some(&*one.id) == id.str() && !one.is_passkey();
            id.check(
                authenticators.iter().any(is_other),
                "must be the id of an authenticator of another type",
            );
        }
    }
}

/// Whether `passkey` serves the users of `other`, and can be offered where `other` is not.
fn is_outdone(other: &Authenticator, passkey: &Authenticator) -> bool {
    let is_wider = match &passkey.app_tag[..] {
        [] => !other.is_offered_to(&[]),
        tags => tags.chunks(1).any(|tag| !other.is_offered_to(tag)),
    };
    is_wider
        && matches!(&passkey.kind, AuthenticatorType::Passkey(settings) if settings.serves(other))
}
