//! Signing in with a passkey alone.

use super::flow::Flow;
use super::vouch::login_as;
use crate::base::error::{Code, Result};
use crate::base::http::Response;
use crate::base::id::Id;
use crate::config::{Authenticator, AuthenticatorType};
use crate::login::factors::passkeys::{self, PasskeyResponse};
use crate::login::factors::{Vault, origin};
use crate::login::pages::{self, Alert, PasskeyOffer};
use crate::login::request::AuthorizationRequest;
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;

/// What a sign-in page needs to ask for a passkey, if the request is offered that.
pub fn offer<'a>(
    cx: &Cx,
    request: &AuthorizationRequest<'a>,
    challenge: Option<Id>,
) -> Option<PasskeyOffer<'a>> {
    let by = request.offer.iter().find(|one| one.is_passkey())?;
    Some(PasskeyOffer {
        authenticator: &by.id,
        options: passkeys::request_options(cx, None, challenge?),
    })
}

/// The page that asks for a passkey and nothing else.
pub fn show(
    cx: &Cx,
    request: &AuthorizationRequest,
    attempts: u32,
    alert: Option<Alert>,
) -> Result<Response> {
    let (flow, challenge) = Flow::seal(cx, request, attempts)?;
    let offer = offer(cx, request, challenge)
        .ok_or_else(|| Code::InvalidRequest.with("that authenticator is not on offer"))?;
    Ok(pages::passkey(
        &request.page(cx),
        request.rp,
        &flow,
        &offer,
        request.choices().len() > 1,
        alert,
    ))
}

/// The user whose passkey has answered `challenge`. The inner error is for the log.
///
/// Anyone can post any user's name, so every refusal looks the same, the pipe's among them.
pub async fn identify(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    by: &Authenticator,
    challenge: Option<Id>,
    posted: &str,
) -> Result<Result<Login, String>> {
    let answer = PasskeyResponse::parse(posted);
    let (Some(subject), Some(challenge), AuthenticatorType::Passkey(settings)) =
        (answer.subject(), challenge, &by.kind)
    else {
        return Ok(Err("it names no user".to_owned()));
    };
    let vault = match Vault::open(cx, request.rp, &subject).await {
        Err(error) if error.code == Code::AccessDenied => {
            return Ok(Err(error.reason().to_owned()));
        }
        vault => vault?,
    };
    let shown = match answer.verify(cx, &vault, challenge, None).await? {
        Ok(shown) => shown,
        Err(why) => return Ok(Err(why.to_owned())),
    };
    if !origin::of_factor(cx.config, &shown).is_some_and(|one| settings.serves(one))
        || !cx.config.vouches_for(by, &subject, &vault.properties)
    {
        return Ok(Err(format!("its user comes from {}, which is not among users_of", shown.by)));
    }
    let mut login = login_as(cx, by, subject.clone(), Some(cx.now()), vault.properties.clone());
    login.method.iter_mut().for_each(|method| method.add_factor(cx.config, Some(shown.kind.amr())));
    Ok(Ok(login))
}
