//! Protected resource metadata (RFC 9728): where a client finds out how to get a token.

use serde_json::json;

use super::context::GuardCx;
use crate::base::encoding::{Members, to_json};
use crate::base::http::{Authority, JSON, Match, Method, Response, encode_form};
use crate::base::jose::Alg;
use crate::base::scope::Scope;
use crate::config::{Guard, Guards, Resource};

/// The guard whose document is at this URL. That is at the root of the host, wherever the guard is.
///
/// Several resources can have one path: `https://a.example/v1`, `https://b.example/v1`, and a URN at
/// the guard of `/v1`. It goes to the one whose own URL leads there (RFC 9728 §3.1), and the others
/// are found by the query of [`url()`].
pub fn owner<'a>(
    guards: &'a Guards,
    authority: &Authority,
    path: &[u8],
    query: &[u8],
) -> Option<(&'a Guard, &'a Resource)> {
    let on_path = guards.on(authority).filter_map(|(guard, host)| {
        let resource = guard.resource.as_ref().filter(|_| host == Match::Yes)?;
        let rest = path.strip_prefix(resource.metadata_path.as_bytes())?;
        matches!(rest, b"" | b"/").then_some((guard, resource))
    });
    on_path.min_by_key(|(_, resource)| {
        let own_query = resource.id.split_once('?').map_or("", |(_, query)| query);
        (
            query != selector(resource).as_bytes(),
            resource.host.as_deref() != Some(authority.name()),
            query != own_query.as_bytes(),
        )
    })
}

/// The URL for the guard's challenges (RFC 9728 §5.1), at which the document names `resource`.
pub fn url(gcx: GuardCx, resource: &Resource) -> String {
    let path = resource.metadata_path.as_bytes();
    let url = gcx.api_url(path);
    match owner(&gcx.cx.config.guards, &gcx.head.authority, path, b"") {
        Some((_, found)) if found.id != resource.id => format!("{url}?{}", selector(resource)),
        _ => url,
    }
}

fn selector(resource: &Resource) -> String {
    encode_form(&[("resource", &resource.id)])
}

/// The document is the same for everyone, and any origin may read it.
pub fn serve(gcx: GuardCx, resource: &Resource) -> Response {
    const METHODS: &str = "GET, HEAD";
    let response = match gcx.cx.request.method {
        Method::Get | Method::Head => Response::new(200)
            .content(JSON, document(gcx, resource))
            .header("cache-control", "public, max-age=300"),
        Method::Options => Response::new(204)
            .header("access-control-allow-methods", METHODS)
            .header("access-control-allow-headers", "*"),
        _ => Response::wrong_method(METHODS),
    };
    response.header("access-control-allow-origin", "*")
}

/// Guards of one host that have the same resource have one document, with the scopes of them all.
fn scopes(gcx: GuardCx, resource: &Resource) -> Scope {
    let mut all = Scope::default();
    for (guard, _) in gcx.cx.config.guards.on(&gcx.head.authority) {
        if guard.resource.as_ref().is_some_and(|own| own.id == resource.id) {
            all = all.names().chain(guard.own_scopes().names()).collect();
        }
    }
    all
}

fn document(gcx: GuardCx, resource: &Resource) -> Vec<u8> {
    let mut document = json!({
        "resource": resource.id,
        "authorization_servers": [gcx.cx.issuer()],
        "bearer_methods_supported": ["header"],
        "dpop_signing_alg_values_supported": Alg::NAMES,
    });
    if let Some(members) = document.as_object_mut() {
        let scopes = scopes(gcx, resource);
        members
            .set_some("scopes_supported", scopes.member().map(|_| Vec::from_iter(scopes.names())));
        let binds = gcx
            .cx
            .config
            .rps
            .values()
            .any(|rp| rp.certificate_bound_tokens && rp.resource(&resource.id).is_some());
        members.set_some("tls_client_certificate_bound_access_tokens", binds.then_some(true));
    }
    to_json(&document)
}
