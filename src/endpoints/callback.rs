//! Where an upstream provider sends the browser back to.

use super::provider::Provider;
use crate::base::error::{Code, Result};
use crate::base::http::Response;
use crate::config::AuthenticatorType;
use crate::login::authenticators::oidc::{self, Pending, Upstream};
use crate::login::sign_in;
use crate::runtime::context::Cx;

/// Finishes the sign-in that was sent to the upstream `authenticator`.
pub async fn handle(provider: &Provider, cx: &Cx<'_>, authenticator: &str) -> Result<Response> {
    let answer = cx.request.params()?;
    let pending = Pending::take(cx, authenticator, answer.get("state"))?;
    let request = provider.resume(cx, pending.intent.clone()).await?;
    let steps = async {
        let offered = request.offer.iter().copied().find(|one| one.id == authenticator);
        let Some((by, AuthenticatorType::Oidc(settings))) = offered.map(|one| (one, &one.kind))
        else {
            return Err(Code::InvalidRequest.with("that authenticator is no longer on offer"));
        };
        let upstream = Upstream { by, settings, cache: &provider.upstreams };
        let login = oidc::identify(cx, &request, upstream, &pending, &answer).await?;
        sign_in::signed_in(cx, &request, login, pending.left).await
    };
    Ok(sign_in::conclude(cx, &request, steps.await).await)
}
