//! From a request to its verdict.

use std::rc::Rc;

use super::caches::Caches;
use super::context::GuardCx;
use super::envoy_identities::EnvoyIdentities;
use super::forward::Admission;
use super::head::RequestHead;
use super::identity::{Identity, Refusal, no_identity};
use super::route::{GuardRoute, locate};
use super::{browser_grant, cross_site, explanation, metadata, own_endpoints, sign_in, token};
use crate::base::encoding::Members;
use crate::base::error::{Code, Result, ensure};
use crate::base::host::Host;
use crate::base::http::Response;
use crate::config::templates::header_text;
use crate::config::unmet_claims;
use crate::login::pages::Theme;
use crate::oauth::clients;
use crate::runtime::audit::{self, Details};
use crate::runtime::browser::cookies;
use crate::runtime::context::{Cx, Runtime};

/// What becomes of a request.
pub struct Verdict {
    /// Leave to go upstream, or else the answer to send.
    pub outcome: Result<Admission, Response>,
    /// The `sub` of whoever asked, for Envoy's access log. It is encoded like a header.
    pub subject: Option<String>,
}

/// How far a request has come: its name in metrics, and what becomes of it.
type Outcome = (&'static str, Result<Admission, Response>);

/// Judges a request for a host that some guard names. Every failure is a refusal.
pub async fn judge(
    runtime: &Runtime,
    host: &dyn Host,
    caches: &Caches,
    theme: &Theme,
    head: &RequestHead,
) -> Verdict {
    let route = locate(&runtime.config.guards, head);
    let mut cx = Cx::new(runtime, host, &head.request);
    cx.guard = route.guard();
    let Some(guard) = cx.guard else {
        return Verdict { outcome: Ok(Admission::unguarded(&cx, head)), subject: None };
    };
    let gcx = GuardCx { cx: &cx, guard, head, caches, theme };

    let mut identity = None;
    let (name, mut outcome) = match decide(gcx, &route, &mut identity).await {
        Ok(outcome) => outcome,
        Err(refusal) => ("refused", Err(explanation::of(gcx, &route, refusal))),
    };
    let error = outcome.as_ref().err().and_then(|response| response.error.as_deref());
    let name = error.map_or(name, |error| error.code.name());
    cx.metrics().count("guard_requests", &[("guard", &guard.name), ("outcome", name)]);
    if let Some(error) = error {
        audit::denial(&cx, details(gcx, identity.as_deref()), error);
        cx.log_failure(&guard.name, error);
    }
    if let Err(response) = &mut outcome {
        cookies::add_new(&cx, response);
    }
    let subject = identity.and_then(|identity| identity.claims.text("sub").map(header_text));
    Verdict { outcome, subject }
}

/// Leaves in `found` who is asking, as soon as that is known, so that a refusal can name them too.
async fn decide(
    gcx: GuardCx<'_>,
    route: &GuardRoute<'_>,
    found: &mut Option<Rc<Identity>>,
) -> Result<Outcome, Refusal> {
    match (route, gcx.rp()) {
        (GuardRoute::Metadata(_, resource), _) => {
            return Ok(("answered", Err(metadata::serve(gcx, resource))));
        }
        (GuardRoute::Own(_, endpoint), Some(rp)) => {
            return Ok((
                "answered",
                Err(Box::pin(own_endpoints::answer(gcx, rp, *endpoint)).await?),
            ));
        }
        (GuardRoute::Guarded { .. }, _) if route.needs_identity() => {}
        (GuardRoute::Guarded { .. } | GuardRoute::Preflight(_), _) => {
            return Ok(("public", Ok(Admission::guarded(gcx, None)?)));
        }
        _ => {
            let why = "servers could read this host, path or method in more than one way; write it plainly";
            return Err(Code::InvalidRequest.with(why).into());
        }
    }

    // A token that is presented must be good, whatever cookie comes with it.
    let (identity, verified) = match gcx.bearer()? {
        Some(bearer) => (Some(token::identify(gcx, bearer).await?), EnvoyIdentities::default()),
        None => {
            let (identity, verified) =
                (browser_grant::identify(gcx).await?, EnvoyIdentities::of(gcx)?);
            match identity {
                Some(identity) if !verified.is_only(identity.user()) => {
                    (Box::pin(verified.vet(gcx, identity)).await?, verified)
                }
                identity => (identity, verified),
            }
        }
    };
    // A browser that lacks only a second factor takes the same way as one with no identity.
    let needs_mfa = route.needs_mfa();
    let must_sign_in =
        identity.as_ref().is_none_or(|one| one.is_browser && needs_mfa && !one.is_mfa);
    if let Some(rp) = gcx.rp().filter(|_| must_sign_in && gcx.head.is_navigation()) {
        return Ok(("sign_in", Err(sign_in::start(gcx, rp, needs_mfa, verified)?)));
    }
    let identity = found.insert(identity.ok_or_else(no_identity)?);
    // A browser adds its cookie to what other sites make it send (RFC 6265 §8.2). It adds no token.
    if identity.is_browser {
        cross_site::check(gcx)?;
    }
    check_requirements(identity, route)?;
    Ok(("allowed", Ok(Admission::guarded(gcx, Some(identity))?)))
}

/// Claims first: a client that is told to get more scope would get it in vain.
fn check_requirements(identity: &Identity, route: &GuardRoute) -> Result<()> {
    if let Some(name) =
        route.requirements().find_map(|one| unmet_claims(&one.claims, &identity.claims).next())
    {
        let error = Code::AccessDenied.with("this user or client may not make this request");
        return Err(error.caused_by(format_args!("required_claims.{name} is not met")));
    }
    // This code tells the client to come back with `acr_values` (RFC 9470 §3).
    ensure(
        identity.is_mfa || !route.needs_mfa(),
        Code::InsufficientUserAuthentication,
        "this request needs a user who has signed in with a second factor",
    )?;
    let needed = route.scope();
    if needed.names().all(|name| identity.scope.contains(name)) {
        return Ok(());
    }
    Err(Code::InsufficientScope.with(format!("this request needs the scope {}", needed.as_str())))
}

fn details<'a>(gcx: GuardCx<'a>, identity: Option<&'a Identity>) -> Details<'a> {
    let client_id = identity.map(|one| &*one.client_id).or(gcx.guard.client_id.as_deref());
    let rp = client_id.and_then(|id| clients::known(gcx.cx, id));
    Details {
        subject: identity.and_then(Identity::user),
        sid: identity.and_then(|one| one.session),
        ..rp.map(Details::of).unwrap_or_default()
    }
}
