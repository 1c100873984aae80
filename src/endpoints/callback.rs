//! Where an upstream provider sends the browser back to.

use super::provider::Provider;
use crate::base::error::{Code, Result};
use crate::base::http::Response;
use crate::config::AuthenticatorType;
use crate::login::authenticators::oidc::{self, Upstream};
use crate::login::authenticators::{Pending, oauth2};
use crate::login::sign_in;
use crate::runtime::context::Cx;

/// Finishes the sign-in that was sent to the upstream `authenticator`.
pub async fn handle(provider: &Provider, cx: &Cx<'_>, authenticator: &str) -> Result<Response> {
    let answer = cx.request.params()?;
    let pending = Pending::take(cx, authenticator, answer.get("state"))?;
    let request = provider.resume(cx, pending.intent.clone()).await?;
    let steps = async {
        let offered = request.offer.iter().copied().find(|one| one.id == authenticator);
        let login = match offered.map(|one| (one, &one.kind)) {
            Some((by, AuthenticatorType::Oidc(settings))) => {
                let upstream = Upstream { by, settings, cache: &provider.upstreams };
                oidc::identify(cx, &request, upstream, &pending, &answer).await?
            }
            Some((by, AuthenticatorType::OAuth2(settings))) => {
                oauth2::identify(cx, &request, (by, settings), &pending, &answer).await?
            }
            _ => return Err(Code::InvalidRequest.with("that authenticator is no longer on offer")),
        };
        sign_in::signed_in(cx, &request, login, pending.left).await
    };
    Ok(sign_in::conclude(cx, &request, steps.await).await)
}
