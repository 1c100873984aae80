//! The userinfo endpoint (OpenID Connect Core §5.3), a resource in the sense of RFC 6750.

use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::base::jose::Alg;
use crate::base::scope::OPENID;
use crate::config::Endpoint;
use crate::oauth::clients::{Proof, certificate_thumbprint};
use crate::oauth::tokens::{ActiveToken, userinfo_claims};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input};

#[derive(Clone, Copy, PartialEq)]
enum Scheme {
    Bearer,
    Dpop,
}

/// Gives the claims of the user whose access token is presented.
pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let Some((scheme, text)) = presented(cx)? else {
        return Ok(ask_for_token(cx));
    };
    let active = ActiveToken::find(cx, &text).await?;
    let active = active.ok_or_else(|| {
        Code::InvalidToken.with("the access token is unknown, expired or revoked")
    })?;
    check_binding(cx, &active, scheme, &text).await?;
    let (rp, scope) = (active.rp, &active.token.scope);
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

/// Never from the query, which ends up in logs.
fn presented(cx: &Cx) -> Result<Option<(Scheme, String)>> {
    let request = cx.request;
    let has_form = request.method == Method::Post && request.has_form();
    let form = if has_form { request.params()? } else { Params::default() };
    let mut ways = [
        (Scheme::Bearer, request.authorization("Bearer")?),
        (Scheme::Dpop, request.authorization("DPoP")?),
        (Scheme::Bearer, form.get("access_token")),
    ]
    .into_iter()
    .filter_map(|(scheme, token)| Some((scheme, token?.to_owned())));
    let first = ways.next();
    ensure(ways.next().is_none(), Code::InvalidRequest, "send the access token in one way only")?;
    Ok(first)
}

async fn check_binding(
    cx: &Cx<'_>,
    active: &ActiveToken<'_>,
    scheme: Scheme,
    text: &str,
) -> Result<()> {
    let binding = &active.token.binding;
    ensure(
        binding.x5t.is_none() || binding.x5t == certificate_thumbprint(cx),
        Code::InvalidToken,
        "the access token is bound to a TLS client certificate that this connection does not have",
    )?;
    match (&binding.jkt, scheme) {
        (None, Scheme::Bearer) => Ok(()),
        (None, Scheme::Dpop) => {
            Err(Code::InvalidToken.with("the access token is not DPoP-bound; send it as Bearer"))
        }
        (Some(_), Scheme::Bearer) => Err(Code::InvalidToken
            .with("the access token is DPoP-bound; send it as DPoP, with a proof")),
        (Some(jkt), Scheme::Dpop) => {
            let proof = Proof::read(cx, Endpoint::Userinfo, Some(text))?;
            let proof =
                proof.ok_or_else(|| Code::InvalidDpopProof.with("a DPoP proof is required"))?;
            ensure(
                proof.jkt == *jkt,
                Code::InvalidToken,
                "the access token is bound to another DPoP key",
            )?;
            proof.spend(cx, active.payer()).await
        }
    }
}

/// RFC 6750 §3.1: a request with no token gets a challenge with no error code.
fn ask_for_token(cx: &Cx) -> Response {
    let challenges = format!("Bearer realm=\"{}\", {}", cx.config.site.host(), dpop_challenge());
    let error = Code::InvalidToken.with("send an access token in the Authorization header");
    Response::private(401).header("www-authenticate", challenges).reporting(error)
}

/// An error with its challenge (RFC 6750 §3, RFC 9449 §7.1).
pub fn challenge(cx: &Cx, error: Error) -> Response {
    let error = match error.code {
        Code::InvalidDpopProof => error.with_status(401),
        Code::InvalidRequest | Code::InvalidToken | Code::InsufficientScope => error,
        _ => return Response::json_error(error),
    };
    let scheme = match cx.request.authorization("DPoP") {
        Ok(Some(_)) => dpop_challenge(),
        _ => format!("Bearer realm=\"{}\"", cx.config.site.host()),
    };
    let scope = if error.code == Code::InsufficientScope { ", scope=\"openid\"" } else { "" };
    let challenge = format!(
        "{scheme}, error=\"{}\", error_description=\"{}\"{scope}",
        error.code.name(),
        error.description()
    );
    Response::json_error(error).header("www-authenticate", challenge)
}

fn dpop_challenge() -> String {
    format!("DPoP algs=\"{}\"", Alg::NAMES.join(" "))
}
