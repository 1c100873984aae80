//! The device authorization endpoint (RFC 8628 §3.1).

use serde_json::json;

use super::provider::Provider;
use crate::base::encoding::to_json;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Params, Response, with_query};
use crate::base::limits;
use crate::base::time::whole_secs;
use crate::config::{Endpoint, GrantType};
use crate::login::request::AuthorizationRequest;
use crate::oauth::clients::Caller;
use crate::oauth::device::DeviceRequest;
use crate::runtime::context::Cx;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let caller =
        Caller::identify(cx, &provider.clients, Endpoint::DeviceAuthorization, &params).await?;
    caller.authenticate_unless_public()?;
    let rp = caller.rp;
    rp.require_grant(GrantType::DeviceCode)?;
    let params = device_params(&params)?;
    AuthorizationRequest::precheck_device(rp, &params)?;

    let request = DeviceRequest::create(cx, rp, &params).await?;
    let (page, user_code) =
        (cx.config.site.url(Endpoint::Device), request.device.user_code.display());
    let body = json!({
        "device_code": request.device.device_code(cx, rp)?,
        "user_code": user_code,
        "verification_uri": page,
        "verification_uri_complete": with_query(&page, &[("user_code", &user_code)]),
        "expires_in": whole_secs(rp.tokens.ttl.device_code),
        "interval": request.interval,
    });
    Ok(Response::json(200, &body))
}

/// Without those of a redirect, which nothing checks here, and which pipes would take as checked.
fn device_params(sent: &Params) -> Result<Params> {
    const REDIRECT_ONLY: [&str; 7] = [
        "code_challenge",
        "code_challenge_method",
        "dpop_jkt",
        "prompt",
        "redirect_uri",
        "response_mode",
        "response_type",
    ];
    let harmless = sent.without_credentials();
    let kept: Params = harmless.iter().filter(|(name, _)| !REDIRECT_ONLY.contains(name)).collect();
    ensure(
        to_json(&kept).len() <= limits::DEVICE_REQUEST,
        Code::InvalidRequest,
        "the device authorization request is larger than 2 KiB",
    )?;
    Ok(kept)
}
