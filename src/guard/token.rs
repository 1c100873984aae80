//! A program's identity: its access token.

use std::rc::Rc;

use url::Url;

use super::context::GuardCx;
use super::identity::{Identity, size_of_claims};
use crate::base::crypto::sha256;
use crate::base::encoding::Object;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::Match;
use crate::config::Resource;
use crate::oauth::clients::ProofTarget;
use crate::oauth::tokens::{AccessToken, ActiveToken, Bearer, Introspection, is_for};
use crate::oauth::validity::Checks;

/// Fails unless the token is valid, is for this guard's resource, and comes with its keys.
pub async fn identify(gcx: GuardCx<'_>, bearer: Bearer<'_>) -> Result<Rc<Identity>> {
    let GuardCx { cx, guard, head, .. } = gcx;
    let resource = guard.resource.as_ref();
    let resource =
        resource.ok_or_else(|| Code::InvalidToken.with("no access token is taken here"))?;
    let identity = gcx.checked(&["token", bearer.text], check(gcx, bearer.text)).await?;
    let identity = identity.ok_or_else(Bearer::unknown)?;

    // Or any API that was sent the token could use it at this one (RFC 9068 §4).
    let is_for_here = is_for(&identity.claims, &resource.id);
    ensure(is_for_here, Code::InvalidToken, "the access token is for another resource")?;

    // A proof is held against the URL that `Host` gives, and the caller chooses that. Under
    // `hosts: "*"`, any server that was sent a proof could pass it on to this one (RFC 9449 §4.3).
    ensure(
        !bearer.with_proof || identity.binding.jkt.is_none() || is_named_host(gcx, resource),
        Code::InvalidDpopProof,
        "the DPoP proof is refused: its host is not the resource's, nor named in the guard's hosts",
    )?;
    let target = || ProofTarget { method: &head.method, url: gcx.api_url(head.path().written()) };
    bearer.check_binding(cx, &identity.binding, target, || identity.owner.clone()).await?;
    Ok(identity)
}

/// Whether the operator has named the request's host as this API's.
fn is_named_host(gcx: GuardCx, resource: &Resource) -> bool {
    let authority = &gcx.head.authority;
    let mut named = gcx.guard.hosts.iter().filter(|host| !host.is_any());
    let is_own = |host: &str| host.trim_end_matches('.').eq_ignore_ascii_case(authority.name());
    named.any(|host| host.matches(authority) == Match::Yes)
        || Url::parse(&resource.id).is_ok_and(|url| url.host_str().is_some_and(is_own))
}

async fn check(gcx: GuardCx<'_>, text: &str) -> Result<Option<Identity>> {
    let (cx, verified) = (gcx.cx, &gcx.caches.verified);
    // An opaque token opens faster than it could be looked up.
    let key = text.contains('.').then(|| sha256(text));
    let known = key.and_then(|key| verified.get(&key));
    let new_key = key.filter(|_| known.is_none());
    let Some(decoded) = known.or_else(|| AccessToken::decode(cx, text)) else { return Ok(None) };
    let to_remember = new_key.map(|key| (key, decoded.clone()));
    let Some(active) = ActiveToken::check(cx, decoded, Checks::All).await? else {
        return Ok(None);
    };
    if let Some((key, decoded)) = to_remember {
        verified.put(key, decoded, active.jwt_claims().map_or(0, size_of_claims));
    }
    let identity = Identity {
        scope: active.token.scope.clone(),
        binding: active.token.binding.clone(),
        client_id: active.rp.id.clone(),
        owner: active.owner(),
        session: active.grant.as_ref().and_then(|grant| grant.session()),
        expires: active.token.expiry(),
        is_browser: false,
        is_mfa: active.grant.as_ref().is_some_and(|grant| grant.is_mfa),
        claims: Object::new(),
    };
    let Introspection { claims, has_audience } = active.introspect(cx.issuer());
    // A token for no resource has the issuer as `aud`, which may also be this guard's resource.
    ensure(
        has_audience,
        Code::InvalidToken,
        "the access token is for no resource; ask for one with the resource parameter",
    )?;
    Ok(Some(Identity { claims, ..identity }))
}
