//! The `jwt-bearer` grant (RFC 7523 §2.1), in which another issuer vouches for a user. An identity
//! assertion grant (ID-JAG) is such a JWT that also names its client, and may limit what that gets.

use std::time::Duration;

use super::delegation::{self, Delegated, JwtTerms};
use super::request::{Access, TokenRequest, Tokens};
use crate::base::encoding::{Members, one_or_many, values};
use crate::base::error::{Code, Result, ensure, require};
use crate::base::jose::Jws;
use crate::base::scope::Scope;
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::oauth::grants;
use crate::oauth::issuers::Issuers;
use crate::runtime::records;
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const ID_JAG: &str = "oauth-id-jag+jwt";
const REFUSAL: Code = Code::InvalidGrant;
/// A `jti` is remembered for as long as its assertion is valid, and a while for others' clocks.
const MAX_LIFETIME: Duration = Duration::from_secs(3600);
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

/// Why a JWT that its issuer has signed is refused at this grant.
#[derive(Debug, thiserror::Error)]
enum AssertionError {
    #[error("its exp must be within an hour")]
    TooLongLived,
    #[error("its client_id is another client's")]
    OtherClient,
    #[error("a self-registered client needs an ID-JAG")]
    NotIdJag,
    #[error("an ID-JAG must have client_id, jti and iat")]
    IncompleteIdJag,
    #[error("the aud of an ID-JAG must be this issuer alone")]
    SharedAudience,
    #[error("its jti has been used; get a new assertion")]
    Replayed,
}

pub async fn grant(request: &TokenRequest<'_>, issuers: &Issuers) -> Result<Tokens> {
    let (cx, rp) = (request.cx, request.caller.rp);
    request.caller.authenticate_unless_public()?;
    let jws = Jws::parse(request.params.require("assertion")?)
        .map_err(|why| REFUSAL.with(format!("assertion is refused: {why}")))?;
    let terms = JwtTerms {
        parameter: ("assertion", REFUSAL),
        audiences: &[cx.issuer(), &cx.config.site.url(Endpoint::Token)],
        other_audiences: " at this grant; token exchange also takes those in from_audiences",
        types: &[ID_JAG],
    };
    let Delegated { grant, scope } = delegation::asserted(request, issuers, &jws, &terms).await?;
    let expires = Timestamp::from_secs(jws.claims.seconds("exp").unwrap_or_default());
    check_claims(request, &jws, expires).map_err(|why| terms.refuse(&jws, why))?;

    let scope = delegation::scope(request, scope.as_ref(), &Scope::default())?;
    let access = Access { scope, audience: audience(request, &jws)?, until: Timestamp::NEVER };
    let grant = delegation::authorize(request, grant, &access, REFUSAL).await?;
    let resource = one_or_many(&access.audience).filter(|_| jws.has_type(ID_JAG));
    let (id, tokens) = delegation::issue(request, grant, access, REFUSAL).await?;
    // Last, so that the same assertion works after any earlier step has answered 503.
    let error = match spend(request, &jws, expires).await {
        Ok(true) => return Ok(Tokens { resource, ..tokens }),
        Ok(false) => terms.refuse(&jws, AssertionError::Replayed),
        Err(error) => error,
    };
    // No one gets the token, so this only frees room, and its failure changes nothing.
    Box::pin(grants::end(cx, rp, id)).await.ok();
    Err(error)
}

/// Uses up the assertion, if it is one that works once (RFC 7523 §3). `false` if it has been used.
async fn spend(request: &TokenRequest<'_>, jws: &Jws<'_>, expires: Timestamp) -> Result<bool> {
    let (cx, rp) = (request.cx, request.caller.rp);
    // An ID-JAG takes the place of a refresh token, so its own client may present it again.
    let Some(jti) = jws.claims.text("jti").filter(|_| !jws.has_type(ID_JAG)) else {
        return Ok(true);
    };
    let issuer = jws.claims.text("iss").unwrap_or_default();
    let used = Key::new(RecordKind::UsedAssertion, &[b"grant", issuer.as_bytes(), jti.as_bytes()]);
    let skew = rp.delegation.accepted_issuers.iter().map(|one| one.clock_skew).max();
    let until = expires + skew.unwrap_or_default() + CLOCK_MARGIN;
    records::mark(cx, used, until, QuotaOwner::of(rp)).await
}

fn check_claims(
    request: &TokenRequest,
    jws: &Jws,
    expires: Timestamp,
) -> Result<(), AssertionError> {
    let (cx, rp, claims) = (request.cx, request.caller.rp, &jws.claims);
    // This bounds how long a stolen assertion works, and how long its `jti` is kept (RFC 7523 §3).
    require(expires <= cx.now() + MAX_LIFETIME + CLOCK_MARGIN, AssertionError::TooLongLived)?;
    // An assertion that names its client is for that one alone.
    require(claims.get("client_id").is_none_or(|id| *id == *rp.id), AssertionError::OtherClient)?;
    if !jws.has_type(ID_JAG) {
        // Anyone can become such a client, and so could use whatever JWT they came across.
        return require(rp.self_registered.is_none(), AssertionError::NotIdJag);
    }
    let has_all = ["client_id", "jti", "iat"].iter().all(|name| claims.contains_key(*name));
    require(has_all, AssertionError::IncompleteIdJag)?;
    // Or each of its other audiences could present it here.
    let aud =
        claims.get("aud").and_then(|aud| values(aud).first().filter(|_| values(aud).len() == 1));
    require(aud.is_some_and(|aud| aud == cx.issuer()), AssertionError::SharedAudience)
}

/// The resources that are asked for, within those that the assertion names if it names any.
fn audience(request: &TokenRequest, jws: &Jws) -> Result<Vec<String>> {
    let rp = request.caller.rp;
    let asked = rp.requested_resources(request.params)?;
    let Some(named) = jws.claims.get("resource") else {
        return Ok(if asked.is_empty() { rp.only_resource() } else { asked });
    };
    let allowed = values(named).iter().filter_map(|one| rp.resource(one.as_str()?));
    let allowed = rp.resources_among(allowed)?;
    ensure(
        !allowed.is_empty() && asked.iter().all(|one| allowed.contains(one)),
        Code::InvalidTarget,
        "resource must be among both this client's resources and the assertion's",
    )?;
    Ok(if asked.is_empty() { allowed } else { asked })
}
