//! The device grant (RFC 8628 §3.4).

use super::request::{TokenRequest, Tokens};
use crate::base::error::{Code, Error, Result};
use crate::oauth::device::DeviceRef;

pub async fn grant(request: &TokenRequest<'_>) -> Result<Tokens> {
    let TokenRequest { cx, caller, params, .. } = request;
    caller.authenticate_unless_public()?;
    let device = DeviceRef::open(cx, caller.rp, params.require("device_code")?)?;
    let id = device.poll(cx).await?;
    let (record, revision) = request.own_record(id, used).await?;
    if record.is_redeemed() {
        return Err(used());
    }
    request.redeem(id, record, revision).await?.ok_or_else(used)
}

fn used() -> Error {
    Code::InvalidGrant.with("the device code has been used")
}
