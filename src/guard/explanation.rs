//! A refusal in the form that its caller reads: a page for a person, and JSON for a program.

use super::gate::Gate;
use super::identity::Refusal;
use super::place::Place;
use super::{cross_site, metadata, sign_in};
use crate::base::error::Code;
use crate::base::http::Response;
use crate::login::pages;
use crate::oauth::tokens::Realm;

pub fn of(gate: Gate, place: &Place, Refusal { error, location }: Refusal) -> Response {
    let Gate { cx, guard, visit, .. } = gate;
    let scope = place.scope();
    let realm = || Realm {
        name: visit.authority.name(),
        scope: scope.member(),
        acr: cx.config.mfa_acr.as_deref().filter(|_| place.needs_mfa()),
        metadata: guard.resource.as_ref().map(|one| metadata::url(gate, one)),
    };
    let is_anonymous = error.code == Code::LoginRequired;
    let is_person = visit.wants_page() && matches!(gate.bearer(), Ok(None));
    let response = match location {
        Some(location) if is_person => Response::redirect(location).reporting(error),
        _ if is_person => {
            let link = (error.code == Code::AccessDenied).then(|| other_account(gate, place));
            pages::guard_error(&gate.page(), error, None, link.flatten().as_deref())
        }
        // An ambiguous request's host may be malformed, and so must not go into a challenge.
        _ if is_anonymous || matches!(place, Place::Ambiguous(_)) => Response::json_error(error),
        _ => realm().refusal(cx, error),
    };
    if is_anonymous { response.header("www-authenticate", realm().invitation()) } else { response }
}

/// Where a person who has been refused can sign in as someone else, if that might help.
fn other_account(gate: Gate, place: &Place) -> Option<String> {
    cross_site::check(gate).ok()?;
    let target = match place {
        Place::Guarded { .. } if gate.visit.is_navigation() => sign_in::return_target(gate),
        _ => gate.guard.path.as_path().to_owned(),
    };
    sign_in::other_account(gate, target, place.needs_mfa())
}
