//! The code flow at an upstream, with PKCE and `state`: what OpenID Connect and plain OAuth 2 share.

use std::time::Duration;

use super::client::UpstreamClient;
use super::pending::PendingRedirect;
use crate::base::encoding::{Members, Object, json_object};
use crate::base::error::{Code, Error, Result};
use crate::base::host::Call;
use crate::base::http::{FORM, Params, Response, basic_credentials, encode_form, with_query};
use crate::config::{Endpoint, RemoteUrl, unmet_claims};
use crate::login::authenticators::user::not_signed_in;
use crate::login::request::{AuthorizationRequest, Prompt};
use crate::oauth::access::subject_of;
use crate::oauth::grants::CodeChallenge;
use crate::runtime::context::Cx;

/// Sends the browser to the upstream's `endpoint`, with `params` and those of the flow itself.
pub fn leave(
    cx: &Cx,
    request: &AuthorizationRequest,
    client: &UpstreamClient,
    endpoint: &str,
    pending: &PendingRedirect,
    mut params: Params,
) -> Response {
    params.set("response_type", "code");
    params.set("client_id", &client.id);
    params.set(
        "redirect_uri",
        &cx.config.site.upstream_url(Endpoint::Callback, &pending.authenticator),
    );
    params.set_all("scope", client.scope.member().as_slice());
    // `state` ties the answer to this browser, and PKCE ties the code to this request
    // (RFC 9700 §4.7.1, §4.5.3.1).
    params.set("state", &pending.state.text());
    params.set("code_challenge", CodeChallenge::of(&pending.verifier).as_str());
    params.set("code_challenge_method", "S256");
    match request.prompt {
        Prompt::Login => params.set("prompt", "login"),
        Prompt::SelectAccount => params.set("prompt", "select_account"),
        Prompt::None | Prompt::IfNeeded => {}
    }
    for (name, value) in &client.parameters {
        params.set(name, value);
    }
    if request.prompt == Prompt::None {
        params.set("prompt", "none");
    }
    Response::redirect(with_query(endpoint, &Vec::from_iter(params.iter())))
}

/// The code in the upstream's `answer`, or the error that stands in its place.
pub fn code_of<'p>(request: &AuthorizationRequest, answer: &'p Params) -> Result<&'p str> {
    if let Some(code) = answer.get("error") {
        return Err(upstream_error(request, code, answer.get("error_description")));
    }
    answer.get("code").ok_or_else(|| not_signed_in("the callback has no code"))
}

/// Gives the token response. A secret goes `by_basic`, or else in the body.
pub async fn redeem(
    cx: &Cx<'_>,
    client: &UpstreamClient,
    endpoint: &RemoteUrl,
    by_basic: bool,
    pending: &PendingRedirect,
    code: &str,
) -> Result<Object> {
    let redirect_uri = cx.config.site.upstream_url(Endpoint::Callback, &pending.authenticator);
    let mut form = vec![
        ("grant_type", "authorization_code"),
        ("code", code),
        ("redirect_uri", &redirect_uri),
        ("code_verifier", &pending.verifier),
    ];
    let mut call = endpoint.call();
    match &client.secret {
        Some(secret) if by_basic => {
            call = call.header("authorization", basic_credentials(&client.id, secret.expose()))
        }
        secret => {
            form.push(("client_id", &client.id));
            form.extend(secret.as_ref().map(|secret| ("client_secret", secret.expose())));
        }
    }
    let outage = |cause: &dyn std::fmt::Display| {
        Error::outage(format_args!("the upstream's token endpoint failed: {cause}"))
    };
    let reply =
        cx.host.call(call.post(FORM, encode_form(&form))).await.map_err(|error| outage(&error))?;
    let body = json_object(&reply.body);
    match (reply.status, body.as_ref().ok().and_then(|body| body.text("error"))) {
        // GitHub has a word of its own, and answers errors with status 200.
        // The description is left out of the log, since some quote the code.
        (_, Some("invalid_grant" | "bad_verification_code")) => {
            Err(not_signed_in("the upstream refused the code"))
        }
        (_, Some("unverified_user_email")) => {
            Err(not_signed_in("the user has not verified their e-mail address at the upstream"))
        }
        (_, Some(error)) => Err(outage(&format_args!("it answered {error:.100}"))),
        _ if reply.is_success() => body.map_err(|what| outage(&format_args!("it answered {what}"))),
        (status, _) => Err(outage(&format_args!("status {status}"))),
    }
}

/// `call`, with the access token of a token response.
pub fn with_token(call: Call, tokens: &Object) -> Result<Call, &'static str> {
    // It goes into a header, where a line break would start another.
    let token = tokens
        .text("access_token")
        .filter(|token| token.bytes().all(|byte| byte.is_ascii_graphic()));
    Ok(call.header("authorization", format!("Bearer {}", token.ok_or("there is no access token")?)))
}

pub fn check_claims(client: &UpstreamClient, claims: &Object) -> Result<()> {
    match unmet_claims(&client.required_claims, claims).next() {
        Some(name) => {
            Err(not_signed_in(format_args!("the upstream's {name} claim is not as required")))
        }
        None => Ok(()),
    }
}

/// The user's name, short of the authenticator's prefix.
pub fn subject(
    request: &AuthorizationRequest,
    client: &UpstreamClient,
    claims: &Object,
) -> Result<String> {
    subject_of(request.rp, client.subject.as_ref(), claims)
        .ok_or_else(|| not_signed_in("the subject has no value"))
}

/// A browser can drop `prompt=login` on the way; `max_age=0` makes the upstream say what it did.
pub fn max_age(request: &AuthorizationRequest) -> Option<Duration> {
    match request.prompt {
        Prompt::Login => Some(Duration::ZERO),
        _ => request.max_age,
    }
}

fn upstream_error(request: &AuthorizationRequest, code: &str, description: Option<&str>) -> Error {
    let cause =
        format!("the upstream answered {code:.100}: {:.300}", description.unwrap_or_default());
    match code {
        "access_denied" => not_signed_in(cause),
        _ if code.ends_with("_required") => needs_user(request).caused_by(cause),
        "invalid_scope" => Error::outage(format_args!(
            "{cause}; take that out of the authenticator's scopes, or add it at the upstream"
        )),
        // The rest are the upstream's troubles or the operator's, not the user's.
        _ => Error::outage(cause),
    }
}

/// The upstream wants to see the user, or cannot say when it last did.
pub fn needs_user(request: &AuthorizationRequest) -> Error {
    refusal(request)
        .with("the user has not signed in at the upstream provider, or not recently enough")
}

/// The upstream has named a user and no time. Signing in again would not help, so they are not told to.
pub fn lacks_auth_time(request: &AuthorizationRequest) -> Error {
    refusal(request)
        .with("this application asks for a recent sign-in, and the upstream provider does not say when its users sign in")
        .caused_by("the upstream's auth_time is missing; have it send that claim, or have the application leave out max_age and prompt=login")
}

fn refusal(request: &AuthorizationRequest) -> Code {
    if request.prompt == Prompt::None { Code::LoginRequired } else { Code::AccessDenied }
}
