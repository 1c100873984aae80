//! The pushed authorization request endpoint (RFC 9126 §2).

use serde_json::json;

use super::provider::Provider;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::Response;
use crate::base::time::whole_secs;
use crate::config::Endpoint;
use crate::login::pushed;
use crate::login::request::{AuthorizationRequest, SavedRequest, params_to_keep};
use crate::oauth::clients::{Caller, DpopProof, ProofTarget};
use crate::runtime::context::Cx;
use crate::runtime::store::QuotaOwner;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let mut params = cx.request.params()?;
    let caller = Caller::identify(cx, &provider.clients, Endpoint::Par, &params).await?;
    caller.authenticate_unless_public()?;
    let rp = caller.rp;
    // One pushed request must not stand for another (RFC 9126 §2.1).
    ensure(!params.has("request_uri"), Code::InvalidRequest, "request_uri cannot be pushed")?;

    // RFC 9449 §10.1: a proof binds the code as `dpop_jkt` would.
    let proof = DpopProof::read(cx, || ProofTarget::at(cx, Endpoint::Par), None)?;
    if let Some(proof) = &proof {
        let agrees = params.get("dpop_jkt").is_none_or(|jkt| jkt == proof.jkt);
        ensure(agrees, Code::InvalidDpopProof, "dpop_jkt is not the key of the DPoP proof")?;
        params.set("dpop_jkt", &proof.jkt);
    }

    let request = AuthorizationRequest::check(
        cx,
        &provider.theme,
        rp,
        SavedRequest::new(cx, rp, &params, params_to_keep(&params)?)?,
    )?;
    let request_uri = pushed::push(cx, rp, &request.saved).await?;
    // After the push, whose table then bounds how many proofs a stranger can have stored.
    if let Some(proof) = proof {
        proof.spend(cx, QuotaOwner::of(rp)).await?;
    }
    let expires_in = whole_secs(rp.tokens.ttl.pushed_request);
    Ok(Response::json(201, &json!({"request_uri": request_uri, "expires_in": expires_in})))
}
