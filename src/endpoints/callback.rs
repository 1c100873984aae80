//! Where an upstream provider sends the browser back to.

use crate::authenticators::oidc::{self, Pending, Upstream};
use crate::config::Kind;
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::http::Response;
use crate::sign_in::{self, AuthorizationRequest};

pub async fn handle(cx: &Cx<'_>, authenticator: &str) -> Result<Response> {
    let answer = cx.request.params()?;
    let pending = Pending::take(cx, authenticator, answer.get("state"))?;
    let request = AuthorizationRequest::check(cx, pending.intent.clone())?;
    let steps = async {
        let offered = request.offer.iter().copied().find(|one| one.id == authenticator);
        let Some((by, Kind::Oidc(settings))) = offered.map(|one| (one, &one.kind)) else {
            return Err(Code::InvalidRequest.with("that authenticator is no longer on offer"));
        };
        let login =
            oidc::identify(cx, &request, Upstream { by, settings }, &pending, &answer).await?;
        sign_in::signed_in(cx, &request, login).await
    };
    Ok(sign_in::conclude(cx, &request, steps.await).await)
}
