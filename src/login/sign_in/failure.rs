//! How a sign-in fails.

use crate::base::error::{Code, Error};
use crate::base::http::{Response, with_query};
use crate::config::Endpoint;
use crate::login::authenticators::envoy;
use crate::login::request::{AuthorizationRequest, Delivery, Prompt, SavedRequest};
use crate::login::{pages, pushed};

use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;

/// Where a failure is told.
pub enum Destination<'a> {
    /// To the application or on a page, as `redirect_on_error` says.
    AsConfigured,
    ToClient,
    To(&'a str),
}

/// Audits a failed sign-in, settles what was waiting for it, and tells the user or the application.
pub async fn fail(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    details: Details<'_>,
    error: Error,
    destination: Destination<'_>,
) -> Response {
    audit::denial(cx, details, &error);
    if let (Delivery::Device(device), Code::AccessDenied) = (&request.delivery, error.code) {
        // So that the device stops polling. If this fails, its code expires instead.
        device.deny(cx).await.ok();
    }
    if let Some(id) = request.saved.pushed.filter(|_| error.status < 500) {
        // The request has had its answer. If this fails, it expires instead.
        pushed::spend(cx, request.rp, id, None).await.ok();
    }
    let page = request.page(cx);
    let silent = request.prompt == Prompt::None;
    let is_for_client =
        matches!(error.code, Code::LoginRequired | Code::UnmetAuthenticationRequirements);
    let to_client = silent || request.rp.redirect_on_error || is_for_client;
    // Or anyone could register, and then use the provider's links to send people to their site.
    let may_redirect = request.rp.self_registered.is_none() || request.is_agreed.get() || silent;
    let show = |error: Error| {
        let link = (error.code == Code::AccessDenied).then(|| other_account(cx, request));
        pages::sign_in_error(&page, error, link.flatten().as_deref())
    };
    match (&request.delivery, destination) {
        (_, Destination::To(location)) if !silent => {
            Response::redirect(location.to_owned()).reporting(error)
        }
        _ if !may_redirect => show(error),
        (Delivery::Redirect(callback), Destination::ToClient) => callback.fail(cx, &page, error),
        (Delivery::Redirect(callback), _) if to_client => callback.fail(cx, &page, error),
        _ => show(error),
    }
}

/// The same request, with the user asked who they are. Without that, their session here or at an
/// upstream would answer every new try with the account that has been refused.
///
/// `None` where the request works only once, or where its user is not the browser's to choose.
fn other_account(cx: &Cx, request: &AuthorizationRequest) -> Option<String> {
    let SavedRequest { params, pushed: None, hinted_sub: None, .. } = &request.saved else {
        return None;
    };
    if !matches!(request.delivery, Delivery::Redirect(_))
        || request.choices().is_empty()
        || envoy::identify(cx, &[])
            .ok()?
            .iter()
            .any(|one| request.rank_of(&one.authenticator).is_some())
    {
        return None;
    }
    let mut prompt =
        Vec::from_iter(params.words("prompt").filter(|word| *word != "select_account"));
    prompt.push("select_account");
    let prompt = prompt.join(" ");
    let kept = params.iter().filter(|(name, _)| !["prompt", "login_hint"].contains(name));
    let pairs = Vec::from_iter(kept.chain([("prompt", &*prompt)]));
    Some(with_query(&cx.config.site.url(Endpoint::Authorize), &pairs))
}
