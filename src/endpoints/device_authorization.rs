//! The device authorization endpoint (RFC 8628 §3.1).

use serde_json::json;

use crate::clients::Caller;
use crate::config::{Endpoint, GrantType};
use crate::context::Cx;
use crate::error::Result;
use crate::grants::device::DeviceRequest;
use crate::http::{Response, with_query};
use crate::sign_in::{AuthorizationRequest, carried_params};
use crate::time::whole_secs;

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let caller = Caller::identify(cx, Endpoint::DeviceAuthorization, &params).await?;
    caller.authenticate_unless_public()?;
    let rp = caller.rp;
    rp.require_grant(GrantType::DeviceCode)?;
    AuthorizationRequest::access(rp, &params)?;

    let request = DeviceRequest::create(cx, rp, &carried_params(&params)?).await?;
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
