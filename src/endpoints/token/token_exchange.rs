//! Token exchange (RFC 8693): a service gets a token with which to call another for its user.

use serde_json::Value;

use super::delegation::{self, Delegated, JwtTerms};
use super::request::{Access, TokenRequest, Tokens};
use crate::base::encoding::{Members, Object};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::jose::Jws;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::config::templates::GlobalState;
use crate::config::{Endpoint, same_resource};
use crate::oauth::clients::Authenticated;
use crate::oauth::grants::{DelegationChain, Grant, ParentToken};
use crate::oauth::issuers::Issuers;
use crate::oauth::tokens::{
    AccessToken, ActiveToken, BackedBy, EmbeddedClaims, Introspection, is_for,
};
use crate::oauth::validity::Checks;

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const ID_TOKEN: &str = "urn:ietf:params:oauth:token-type:id_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
/// For every token that is not acceptable (RFC 8693 §2.2.2).
const REFUSAL: Code = Code::InvalidRequest;

pub async fn grant(
    request: &TokenRequest<'_>,
    client: Authenticated<'_>,
    issuers: &Issuers,
) -> Result<Tokens> {
    let (params, rp) = (request.params, client.rp());
    let (text, kind) = (params.require("subject_token")?, params.require("subject_token_type")?);
    ensure(
        [ACCESS_TOKEN, ID_TOKEN, JWT].contains(&kind),
        REFUSAL,
        "subject_token_type must be that of an access_token, an id_token or a jwt",
    )?;
    ensure(
        params.get("requested_token_type").is_none_or(|wanted| wanted == ACCESS_TOKEN),
        REFUSAL,
        "requested_token_type can only be that of an access_token",
    )?;
    // Ignoring it would give a token whose `act` is not the one asked for (RFC 8693 §2.1).
    ensure(
        !params.has("actor_token") && !params.has("actor_token_type"),
        REFUSAL,
        "the client is the actor, so send no actor_token",
    )?;
    let audience = audience(request)?;
    let (Delegated { mut grant, scope }, until) = match AccessToken::decode(request.cx, text) {
        Some(decoded) => own_token(request, decoded, kind).await?,
        None => foreign_jwt(request, issuers, text, kind).await?,
    };
    add_actor(grant.chain.get_or_insert_default(), &rp.id)?;
    let added = delegation::addable_scope(request, &grant);
    let scope = delegation::scope(request, scope.as_ref(), &added)?;
    // It ends no later than the original, or exchanging again and again would make it last for ever.
    let access = Access { scope, audience, until };
    let grant = delegation::authorize(request, grant, &access, REFUSAL).await?;
    let (_, tokens) = delegation::issue(request, grant, access, REFUSAL).await?;
    Ok(Tokens { issued_token_type: Some(ACCESS_TOKEN), ..tokens })
}

/// The resources that `resource` and `audience` name, or the client's only one.
fn audience(request: &TokenRequest) -> Result<Vec<String>> {
    let (params, rp) = (request.params, request.caller.rp);
    let named = rp.resources_among(params.all("resource").chain(params.all("audience")))?;
    let audience = if named.is_empty() { rp.only_resource() } else { named };
    ensure(
        !audience.is_empty(),
        Code::InvalidTarget,
        "resource is required, since this client has several",
    )?;
    Ok(audience)
}

/// Gives the user, and when the token expires.
async fn own_token(
    request: &TokenRequest<'_>,
    decoded: (AccessToken, EmbeddedClaims),
    kind: &str,
) -> Result<(Delegated, Timestamp)> {
    let (cx, rp) = (request.cx, request.caller.rp);
    if kind == ID_TOKEN || kind == JWT && matches!(decoded.1, EmbeddedClaims::Mapped(_)) {
        return Err(refused("it is an access token, which subject_token_type must say"));
    }
    let active = ActiveToken::check(cx, decoded, Checks::All).await?;
    let active = active.ok_or_else(|| refused("it has expired or been revoked"))?;
    let token = active.token.clone();
    let (BackedBy::Grant(id), Some(original)) = (token.backed_by, active.grant.clone()) else {
        return Err(refused("it has no user; use client_credentials"));
    };
    let Introspection { claims, has_audience } = active.introspect(cx.issuer());
    if !has_audience && !takes_tokens_for_no_resource(request) {
        return Err(refused(
            "it is for no resource, and this client's from_audiences lacks the issuer's exact URL",
        ));
    }
    // A service may pass on only the tokens that were meant for it.
    if !rp.delegation.from_audiences.iter().any(|audience| is_for(&claims, audience)) {
        let aud = claims.get("aud").unwrap_or(&Value::Null);
        return Err(refused(&format!("its aud, {aud}, is not among this client's from_audiences")));
    }
    // Or a thief could trade a bound token for one that they can use.
    if !request.sender.holds(cx, &token.binding) {
        return Err(refused("it is bound to a key that this request does not show"));
    }
    let DelegationChain { mut parents, act, .. } = original.chain.unwrap_or_default();
    parents.push(ParentToken { grant: id, token: token.id, issued: token.issued });
    let grant = Grant {
        subject: original.subject,
        mapped_sub: original.mapped_sub,
        sign_in: original.sign_in,
        cut_off: original.cut_off,
        is_mfa: original.is_mfa,
        // What the pipes said was meant for another application.
        state: GlobalState::of(original.state.identity),
        chain: Some(DelegationChain { parents, act, asserted_by: None }),
        ..Grant::default()
    };
    Ok((Delegated { grant, scope: Some(token.scope.clone()) }, token.expiry()))
}

/// Such a token's `aud` is the issuer, so listing the issuer takes it. But another spelling of that
/// URL may be meant as an API on the issuer's own origin, which the token was not asked for.
fn takes_tokens_for_no_resource(request: &TokenRequest) -> bool {
    let (config, issuer) = (request.cx.config, request.cx.issuer());
    let is_a_resource = || config.policies().any(|rp| rp.resource(issuer).is_some());
    let mut listed = request.caller.rp.delegation.from_audiences.iter();
    listed.any(|one| one == issuer || same_resource(one, issuer) && !is_a_resource())
}

async fn foreign_jwt(
    request: &TokenRequest<'_>,
    issuers: &Issuers,
    text: &str,
    kind: &str,
) -> Result<(Delegated, Timestamp)> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let jws = Jws::parse(text).ok().filter(|jws| jws.claims.text("iss") != Some(cx.issuer()));
    let jws = jws.ok_or_else(|| {
        refused("it is neither an access token of this provider nor a JWT of another")
    })?;
    let token_endpoint = cx.config.site.url(Endpoint::Token);
    let listed = rp.delegation.from_audiences.iter().map(String::as_str);
    let terms = JwtTerms {
        parameter: ("subject_token", REFUSAL),
        audiences: &Vec::from_iter([cx.issuer(), &token_endpoint].into_iter().chain(listed)),
        other_audiences: ", or be among this client's token_exchange.from_audiences",
        types: if kind == ID_TOKEN { &[] } else { &["at+jwt", "jose"] },
    };
    let user = delegation::asserted(request, issuers, &jws, &terms).await?;
    // The issuer may say who alone can act for its user (RFC 8693 §4.4).
    let names_client = |party: &Value| {
        ["client_id", "sub"].iter().any(|name| party.get(name).is_some_and(|id| *id == *rp.id))
    };
    if !jws.claims.get("may_act").is_none_or(names_client) {
        return Err(terms.refuse(&jws, "its may_act names another party"));
    }
    Ok((user, Timestamp::from_secs(jws.claims.seconds("exp").unwrap_or_default())))
}

fn add_actor(chain: &mut DelegationChain, client_id: &str) -> Result<()> {
    let earlier = chain.act.take();
    // Each use of the token checks the whole chain, so that has to be short.
    if std::iter::successors(earlier.as_ref(), |act| act.get("act")).count() >= limits::ACTORS {
        return Err(refused("it has been passed on five times, which is the most"));
    }
    let mut act = Object::new();
    act.set("sub", client_id);
    act.set_some("act", earlier);
    chain.act = Some(act.into());
    Ok(())
}

fn refused(why: &str) -> Error {
    REFUSAL.with(format!("subject_token is refused: {why}"))
}
