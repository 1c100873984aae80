//! The userinfo endpoint (OpenID Connect Core §5.3), a resource in the sense of RFC 6750.

use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::base::scope::OPENID;
use crate::config::Endpoint;
use crate::oauth::clients::ProofTarget;
use crate::oauth::tokens::{ActiveToken, Bearer, Realm, userinfo_claims};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input};

/// Gives the claims of the user whose access token is presented.
pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let has_form = cx.request.method == Method::Post && cx.request.has_form();
    let form = if has_form { cx.request.params()? } else { Params::default() };
    let Some(bearer) = presented(cx, &form)? else {
        return Ok(ask_for_token(cx));
    };
    let active = ActiveToken::find(cx, bearer.text).await?.ok_or_else(Bearer::unknown)?;
    let target = || ProofTarget::at(cx, Endpoint::Userinfo);
    bearer.check_binding(cx, &active.token.binding, target, || active.owner()).await?;

    let (rp, scope) = (active.rp, &active.token.scope);
    // Without `openid`, the user has not agreed to be identified (OpenID Connect Core §5.3).
    let grant = active.grant.as_ref().filter(|_| scope.contains(OPENID));
    let grant = grant.ok_or_else(|| {
        Code::InsufficientScope.with("userinfo needs a user's token with the openid scope")
    })?;

    let from_pipe = match (&rp.pipes.userinfo, active.jwt_claims()) {
        (Some(pipe), Some(token_claims)) => {
            let params = Params::from_iter([("scope", scope.as_str())]);
            let input = Input::new(rp, &params).user(&grant.subject, &grant.state);
            let refused = Code::InvalidToken.with("the access token is no longer accepted");
            let input = input.with("claims", token_claims.clone());
            Some(Box::pin(pipes::require(cx, pipe, input, refused)).await?)
        }
        _ => None,
    };
    Ok(Response::json(200, &userinfo_claims(rp, grant, scope, from_pipe)))
}

/// Userinfo also takes the token in a form (RFC 6750 §2.2).
fn presented<'a>(cx: &Cx<'a>, form: &'a Params) -> Result<Option<Bearer<'a>>> {
    let in_header = Bearer::read(cx)?;
    let in_form = form.get("access_token").map(|text| Bearer { text, with_proof: false });
    // With two, it would be unclear which was checked (RFC 6750 §2).
    let is_once = in_header.is_none() || in_form.is_none();
    ensure(is_once, Code::InvalidRequest, "send the access token in one way only")?;
    Ok(in_header.or(in_form))
}

fn ask_for_token(cx: &Cx) -> Response {
    let error = Code::InvalidToken.with("send an access token in the Authorization header");
    Response::private(401).header("www-authenticate", realm(cx, None).invitation()).reporting(error)
}

/// An error with its challenge (RFC 6750 §3, RFC 9449 §7.1).
pub fn challenge(cx: &Cx, error: Error) -> Response {
    realm(cx, (error.code == Code::InsufficientScope).then_some(OPENID)).refusal(cx, error)
}

fn realm<'a>(cx: &Cx<'a>, scope: Option<&'a str>) -> Realm<'a> {
    Realm { name: cx.config.site.host(), scope, metadata: None, acr: None }
}
