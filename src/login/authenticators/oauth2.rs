//! An upstream that speaks only OAuth 2, such as GitHub. Its API says who the user is.

use serde_json::Value;

use super::code_flow;
use super::lookups::{self, Document};
use super::pending::Pending;
use super::vouch::{login, not_signed_in};
use crate::base::encoding::{Members, Object, to_json, values};
use crate::base::error::{Code, Error, Result};
use crate::base::host::Level;
use crate::base::http::{Params, Response};
use crate::base::limits;
use crate::config::schema::SecretMethod;
use crate::config::templates::{ClaimType, as_subject};
use crate::config::{Authenticator, OAuth2};
use crate::login::request::AuthorizationRequest;
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;
use crate::runtime::store::Payer;

/// Sends the browser to the upstream.
pub fn redirect(
    cx: &Cx,
    request: &AuthorizationRequest,
    by: &Authenticator,
    settings: &OAuth2,
) -> Result<Response> {
    if code_flow::max_age(request).is_some() {
        return Err(code_flow::needs_user(request)
            .caused_by("an oauth2 upstream never says when its user signed in"));
    }
    let pending = Pending::begin(cx, request, by)?;
    Ok(code_flow::leave(
        cx,
        request,
        &settings.client,
        &settings.authorization_endpoint,
        &pending,
        Params::default(),
    ))
}

/// Takes the upstream's answer, and asks its API about the user. Their token is not kept.
pub async fn identify(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    (by, settings): (&Authenticator, &OAuth2),
    pending: &Pending,
    answer: &Params,
) -> Result<Login> {
    let (client, code) = (&settings.client, code_flow::code_of(request, answer)?);
    let by_basic = client.auth_method == Some(SecretMethod::Basic);
    let tokens =
        code_flow::redeem(cx, client, &settings.token_endpoint, by_basic, pending, code).await?;
    let Value::Object(mut claims) =
        lookups::read(cx, &settings.userinfo_endpoint, &tokens).await?.json
    else {
        return Err(Error::outage("the upstream's userinfo is no JSON object"));
    };
    // Never the login name, which can pass to someone else.
    let id = claims.get("id").or(claims.get("sub")).and_then(as_subject);
    let id = id.ok_or_else(|| not_signed_in("the upstream's userinfo has neither id nor sub"))?;
    pending.spend(cx, Payer::User(format!("{}:{id}", by.id))).await?;

    let mut addresses = vec![Value::from(claims.clone())];
    let mut partial = None;
    for (name, remote) in &settings.lookups {
        let Document { json: mut document, is_partial } =
            lookups::read(cx, remote, &tokens).await?;
        if is_partial {
            partial.get_or_insert(name);
        }
        if let Some(items) = document.as_array_mut() {
            items.retain(|item| {
                item.get("email").is_none() || item.get("verified").is_none_or(is_true)
            });
            claims.set(&format!("{name}_names"), Vec::from_iter(items.iter().filter_map(name_of)));
            // Only a list that says of each address whether it is verified is about the user's own.
            addresses.extend(
                values(&document).iter().filter(|item| item.get("verified").is_some()).cloned(),
            );
        }
        claims.set(name, document);
    }
    let email = verified_email(&addresses);
    claims.retain(|name, _| name != "email" && name != "email_verified");
    claims.set_some("email_verified", email.map(|_| true));
    claims.set_some("email", email);
    claims.set("sub", id);
    claims.set("iss", &*settings.origin);
    if to_json(&claims).len() > limits::REPLY {
        return Err(Error::internal(
            "the upstream's userinfo and lookups are over 256 KiB together",
        ));
    }
    let verdict = code_flow::check_claims(client, &claims);
    match partial {
        Some(lookup) => explain_partial(cx, lookup, verdict)?,
        None => verdict?,
    }
    login(cx, by, &code_flow::subject(request, client, &claims)?, None, claims)
}

/// A partial list can only give a user less, and what it lacks may be an employer's that is of no
/// concern here. So one who has what is required gets in, and any other is told what may cure it.
fn explain_partial(cx: &Cx, lookup: &str, verdict: Result<()>) -> Result<()> {
    let cause = format!(
        "GitHub left out of {lookup} the organisations whose SAML single sign-on this user has not \
         passed (X-GitHub-SSO: partial-results)"
    );
    let Err(error) = verdict else {
        cx.log(Level::Warn, &cause);
        return Ok(());
    };
    let remedy = "GitHub hides an organisation until you have used its single sign-on; do that at \
                  GitHub, and try again";
    Err(Code::AccessDenied.with(remedy).caused_by(format_args!("{}; {cause}", error.reason())))
}

/// The primary one of the verified addresses, or else the first. Anyone can type in an address.
fn verified_email(addresses: &[Value]) -> Option<&str> {
    let says = |item: &Value, name| item.get(name).is_some_and(is_true);
    let verified =
        addresses.iter().filter(|item| says(item, "verified") || says(item, "email_verified"));
    let named =
        verified.filter_map(|item| Some((says(item, "primary"), item.get("email")?.as_str()?)));
    named.min_by_key(|(is_primary, _)| !is_primary).map(|(_, email)| email)
}

/// Some upstreams write it as text.
fn is_true(value: &Value) -> bool {
    ClaimType::Boolean.convert(value) == Some(Value::Bool(true))
}

/// What `required_claims` can name an item by: a team as `org/slug`, an organisation by its login.
fn name_of(item: &Value) -> Option<String> {
    let item: &Object = item.as_object()?;
    let organisation = item.get("organization").and_then(|one| one.get("login")?.as_str());
    match organisation.zip(item.text("slug")) {
        Some((organisation, slug)) => Some(format!("{organisation}/{slug}")),
        None => item.text("login").or(item.text("email")).map(str::to_owned),
    }
}
