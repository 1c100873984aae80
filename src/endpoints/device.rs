//! The pages where a user connects a device (RFC 8628 §3.3): the code, then a confirmation.

use crate::audit::Details;
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::grants::device::{Decision, DeviceRequest, UserCode};
use crate::http::{Method, Params, Response};
use crate::pages::{self, Alert, Notice, Page};
use crate::seal::Purpose;
use crate::sign_in::{self, AuthorizationRequest, Intent};
use crate::throttle::{Guess, Wait};

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let fields = cx.request.params()?;
    if cx.request.method == Method::Post {
        if fields.has("flow") {
            return decide(cx, &fields).await;
        }
        cx.open_from_browser::<()>(Purpose::DeviceEntry, fields.get("entry"))?;
    }
    // Another site's images, frames and scripts must not use up this address's guesses.
    let is_visit = cx.request.header("sec-fetch-dest").is_none_or(|kind| kind == "document");
    match fields.get("user_code") {
        Some(typed) if is_visit => look_up(cx, typed).await,
        typed => ask_for_code(cx, typed.unwrap_or_default(), None),
    }
}

fn ask_for_code(cx: &Cx, typed: &str, alert: Option<Alert>) -> Result<Response> {
    let entry = cx.seal_for_browser(Purpose::DeviceEntry, &())?;
    Ok(pages::enter_user_code(&Page::new(cx, None), &entry, typed, alert))
}

async fn look_up(cx: &Cx<'_>, typed: &str) -> Result<Response> {
    let again = |alert, why| {
        let error = Code::AccessDenied.with(why);
        cx.audit_denial(Details::default(), &error);
        Ok(ask_for_code(cx, typed, Some(alert))?.reporting(error))
    };
    let code = UserCode::parse(typed);
    let guess = match Guess::user_code(cx, code.as_str()).await? {
        Ok(guess) => guess,
        Err(Wait(wait)) => return again(Alert::Throttled(wait), "throttled"),
    };
    let Some(waiting) = DeviceRequest::find(cx, &code).await? else {
        guess.was_wrong(cx).await?;
        return again(Alert::WrongCode, "wrong user code");
    };
    guess.refund(cx).await?;

    let intent = Intent {
        client_id: waiting.client_id,
        params: waiting.params,
        hinted_sub: None,
        pushed: None,
        device: Some(waiting.device),
    };
    let request = AuthorizationRequest::check(cx, intent)?;
    let flow = cx.seal_for_browser(Purpose::DeviceConfirmation, &request.intent)?;
    Ok(pages::confirm_device(&request.page(cx), request.rp, &flow, &code.display(), &request.scope))
}

async fn decide(cx: &Cx<'_>, fields: &Params) -> Result<Response> {
    let intent = cx.open_from_browser(Purpose::DeviceConfirmation, fields.get("flow"))?;
    let request = AuthorizationRequest::check(cx, intent)?;
    match &request.intent.device {
        Some(device) if !fields.has("approve") => {
            device.decide(cx, Decision::Denied).await?;
            cx.audit_denial(
                Details::of(request.rp),
                &Code::AccessDenied.with("the user denied the device"),
            );
            Ok(pages::notice(&request.page(cx), Notice::DeviceDenied))
        }
        _ => {
            let outcome = sign_in::start(cx, &request).await;
            Ok(sign_in::conclude(cx, &request, outcome).await)
        }
    }
}
