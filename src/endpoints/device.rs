//! The pages where a user connects a device (RFC 8628 §3.3): the code, then a confirmation.

use super::provider::Provider;
use crate::base::crypto::Purpose;
use crate::base::error::CheckError::{Failed, Refused};
use crate::base::error::{Code, Result};
use crate::base::http::{Method, Params, Response};
use crate::login::pages::{self, Alert, Notice, Page};
use crate::login::request::SavedRequest;
use crate::login::sign_in;
use crate::login::throttle::{Guess, Wait};
use crate::oauth::device::{DeviceRequest, UserCode};
use crate::runtime::audit::{self, Details};
use crate::runtime::browser;
use crate::runtime::context::Cx;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let fields = cx.request.params()?;
    if cx.request.method == Method::Post {
        if fields.has("flow") {
            return decide(provider, cx, &fields).await;
        }
        browser::open::<()>(cx, Purpose::DeviceEntry, fields.get("entry"))?;
    }
    // Another site's images, frames and scripts must not use up this address's guesses.
    let is_visit = cx.request.header("sec-fetch-dest").is_none_or(|kind| kind == "document");
    match fields.get("user_code") {
        Some(typed) if is_visit => look_up(provider, cx, typed).await,
        typed => ask_for_code(provider, cx, typed.unwrap_or_default(), None),
    }
}

fn ask_for_code(
    provider: &Provider,
    cx: &Cx,
    typed: &str,
    alert: Option<Alert>,
) -> Result<Response> {
    let entry = browser::seal(cx, Purpose::DeviceEntry, &())?;
    Ok(pages::enter_user_code(&Page::new(cx, &provider.theme, None), &entry, typed, alert))
}

async fn look_up(provider: &Provider, cx: &Cx<'_>, typed: &str) -> Result<Response> {
    let again = |alert, why| {
        let error = Code::AccessDenied.with(why);
        audit::denial(cx, Details::default(), &error);
        Ok(ask_for_code(provider, cx, typed, Some(alert))?.reporting(error))
    };
    let code = UserCode::parse(typed);
    // The code is short enough to be guessed (RFC 8628 §5.1).
    let guess = match Guess::user_code(cx, code.as_str()).await {
        Ok(guess) => guess,
        Err(Refused(Wait(wait))) => return again(Alert::Throttled(wait), "throttled"),
        Err(Failed(error)) => return Err(error),
    };
    let Some(waiting) = DeviceRequest::find(cx, &code).await? else {
        guess.was_wrong(cx).await?;
        return again(Alert::WrongCode, "wrong user code");
    };
    guess.refund(cx).await?;

    let saved = SavedRequest {
        client_id: waiting.client_id,
        params: waiting.params,
        hinted_sub: None,
        pushed: None,
        account: None,
        needs_recent: false,
        device: Some(waiting.device.clone()),
    };
    let request = provider.resume(cx, saved).await?;
    sign_in::confirm_device(cx, &request, &waiting.device)
}

async fn decide(provider: &Provider, cx: &Cx<'_>, fields: &Params) -> Result<Response> {
    let saved = browser::open(cx, Purpose::DeviceConfirmation, fields.get("flow"))?;
    let request = provider.resume(cx, saved).await?.posted_in(fields.get("flow"));
    match &request.saved.device {
        Some(device) if !fields.has("approve") => {
            device.deny(cx).await?;
            audit::denial(
                cx,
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
