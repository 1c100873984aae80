//! The client registration endpoint (RFC 7591 §3). It writes nothing to the store.

use crate::base::encoding::{Members, Object, json_object};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Response;
use crate::base::limits;
use crate::base::scope::Scope;
use crate::config::{Credentials, Registration};
use crate::oauth::clients::{self, ClientMetadata, Registered};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let registration = cx.config.registration.as_ref();
    let registration = registration.ok_or_else(|| Error::internal("there is no registration"))?;
    check_initial_token(cx, registration)?;
    let members = read_body(&cx.request.body)?;
    let metadata = ClientMetadata::read(&members)?;
    let client = clients::register(cx, registration, &metadata)?;
    let redirect_uri = metadata.redirect_uris.first().copied();
    audit::record(cx, Event::Registration, Details { redirect_uri, ..Details::of(&client.rp) });
    Ok(Response::json(201, &answer(cx, &client, &metadata)).header("pragma", "no-cache"))
}

fn check_initial_token(cx: &Cx, registration: &Registration) -> Result<()> {
    let Some(tokens) = &registration.initial_access_tokens else { return Ok(()) };
    ensure(
        cx.request.authorization("Bearer")?.is_some_and(|token| tokens.accept(token.as_bytes())),
        Code::InvalidToken,
        "send an initial access token from the provider's operator, as a Bearer token",
    )
    .inspect_err(|error| audit::denial(cx, Details::default(), error))
}

fn read_body(body: &[u8]) -> Result<Object> {
    ensure(
        body.len() <= limits::CLIENT_METADATA,
        Code::InvalidClientMetadata,
        "the metadata is larger than 8 KiB",
    )?;
    json_object(body).map_err(|what| {
        Code::InvalidClientMetadata.with(format!("the body must be a JSON object, and is {what}"))
    })
}

/// What has been registered, which may be less than was asked for (RFC 7591 §3.2.1).
fn answer(
    cx: &Cx,
    Registered { rp, method, secret }: &Registered,
    asked: &ClientMetadata,
) -> Object {
    let mut members = Object::new();
    members.set("client_id", &*rp.id);
    members.set("client_id_issued_at", cx.now().secs());
    members.set_some("client_secret", secret.as_deref());
    members.set_some("client_secret_expires_at", secret.as_ref().map(|_| 0));
    members.set_some("client_name", Some(&*rp.name).filter(|name| !name.is_empty()));
    members.set("redirect_uris", asked.redirect_uris.as_slice());
    members.set("token_endpoint_auth_method", method.name());
    members.set("grant_types", Vec::from_iter(rp.grant_types.iter().map(|grant| grant.name())));
    members.set("response_types", ["code"].as_slice());
    members.set_some("scope", rp.scopes.as_ref().and_then(Scope::member));
    members.set_some("dpop_bound_access_tokens", rp.requires_dpop.then_some(true));
    members.set_some("require_pushed_authorization_requests", rp.requires_par.then_some(true));
    if let Credentials::KeysAt(remote) = &rp.credentials {
        members.set("jwks_uri", &*remote.url);
    }
    members
}
