//! Protected resource metadata (RFC 9728): where a client finds out how to get a token.

use serde_json::json;

use super::gate::Gate;
use crate::base::codec::{Members, to_json};
use crate::base::http::{JSON, Method, Response};
use crate::base::jose::Alg;
use crate::config::Resource;

/// The document is the same for everyone, and any origin may read it.
pub fn serve(gate: Gate, resource: &Resource) -> Response {
    const METHODS: &str = "GET, HEAD";
    let response = match gate.cx.request.method {
        Method::Get | Method::Head => Response::new(200)
            .content(JSON, document(gate, resource))
            .header("cache-control", "public, max-age=300"),
        Method::Options => Response::new(204)
            .header("access-control-allow-methods", METHODS)
            .header("access-control-allow-headers", "*"),
        _ => Response::wrong_method(METHODS),
    };
    response.header("access-control-allow-origin", "*")
}

fn document(gate: Gate, resource: &Resource) -> Vec<u8> {
    let mut document = json!({
        "resource": resource.id,
        "authorization_servers": [gate.cx.issuer()],
        "bearer_methods_supported": ["header"],
        "dpop_signing_alg_values_supported": Alg::NAMES,
    });
    if let Some(members) = document.as_object_mut() {
        let scopes = gate.guard.scopes();
        members
            .set_some("scopes_supported", scopes.member().map(|_| Vec::from_iter(scopes.names())));
        let binds = gate
            .cx
            .config
            .rps
            .values()
            .any(|rp| rp.certificate_bound_tokens && rp.resource(&resource.id).is_some());
        members.set_some("tls_client_certificate_bound_access_tokens", binds.then_some(true));
    }
    to_json(&document)
}
