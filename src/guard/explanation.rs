//! A refusal in the form that its caller reads: a page for a person, and JSON for a program.

use super::gate::Gate;
use super::place::Place;
use super::refusal::Refusal;
use crate::base::error::Code;
use crate::base::http::Response;
use crate::login::pages;
use crate::oauth::tokens::{Bearer, Realm};

pub fn of(gate: Gate, place: &Place, Refusal { error, location }: Refusal) -> Response {
    let Gate { cx, guard, visit, .. } = gate;
    let scope = place.scope();
    let realm = || Realm {
        name: visit.authority.name(),
        scope: scope.member(),
        acr: cx.config.mfa_acr.as_deref().filter(|_| place.needs_mfa()),
        metadata: guard.resource.as_ref().map(|one| gate.api_url(one.metadata_path.as_bytes())),
    };
    let is_anonymous = error.code == Code::LoginRequired;
    let is_person = visit.wants_page() && matches!(Bearer::read(cx), Ok(None));
    let response = match location {
        Some(location) if is_person => Response::redirect(location).reporting(error),
        _ if is_person => pages::guard_error(&gate.page(), error, None),
        // An ambiguous request's host may be malformed, and so must not go into a challenge.
        _ if is_anonymous || matches!(place, Place::Ambiguous(_)) => Response::json_error(error),
        _ => realm().refusal(cx, error),
    };
    if is_anonymous { response.header("www-authenticate", realm().invitation()) } else { response }
}
