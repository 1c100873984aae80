//! A refusal in the form that its caller reads: a page for a person, and JSON for a program.

use super::context::GuardCx;
use super::identity::Refusal;
use super::route::GuardRoute;
use super::{cross_site, metadata, sign_in};
use crate::base::error::Code;
use crate::base::http::Response;
use crate::login::pages;
use crate::oauth::tokens::Realm;

pub fn of(gcx: GuardCx, route: &GuardRoute, Refusal { error, location }: Refusal) -> Response {
    let GuardCx { cx, guard, head, .. } = gcx;
    let scope = route.scope();
    let realm = || Realm {
        name: head.authority.name(),
        scope: scope.member(),
        acr: cx.config.mfa_acr.as_deref().filter(|_| route.needs_mfa()),
        metadata: guard.resource.as_ref().map(|one| metadata::url(gcx, one)),
    };
    let is_anonymous = error.code == Code::LoginRequired;
    let is_person = head.wants_page() && matches!(gcx.bearer(), Ok(None));
    let response = match location {
        Some(location) if is_person => Response::redirect(location).reporting(error),
        _ if is_person => {
            let link = (error.code == Code::AccessDenied).then(|| other_account(gcx, route));
            pages::guard_error(&gcx.page(), error, None, link.flatten().as_deref())
        }
        // An ambiguous request's host may be malformed, and so must not go into a challenge.
        _ if is_anonymous || matches!(route, GuardRoute::Ambiguous(_)) => {
            Response::json_error(error)
        }
        _ => realm().refusal(cx, error),
    };
    if is_anonymous { response.header("www-authenticate", realm().invitation()) } else { response }
}

/// Where a person who has been refused can sign in as someone else, if that might help.
fn other_account(gcx: GuardCx, route: &GuardRoute) -> Option<String> {
    cross_site::check(gcx).ok()?;
    let target = match route {
        GuardRoute::Guarded { .. } if gcx.head.is_navigation() => sign_in::return_target(gcx),
        _ => gcx.guard.path.as_path().to_owned(),
    };
    sign_in::other_account(gcx, target, route.needs_mfa())
}
