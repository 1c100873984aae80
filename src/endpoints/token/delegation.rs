//! What token exchange and the `jwt-bearer` grant share: a client that speaks for a user who is not
//! there. Each gives one access token, with a record of its own, and nothing to refresh.

use super::exchange::{Access, Exchange};
use super::response::Tokens;
use crate::base::codec::{Members, Object};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::jose::Jws;
use crate::base::scope::{OFFLINE_ACCESS, Scope};
use crate::base::time::Timestamp;
use crate::config::Namer;
use crate::config::templates::{State, is_subject};
use crate::oauth::access::{capture, judge, subject_of, unmapped_sub};
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs::{self, CutOff};
use crate::oauth::grants::{self, Grant, GrantRecord, Lineage};
use crate::oauth::issuers::{Issuers, explain};
use crate::oauth::tokens::BackedBy;
use crate::runtime::records;

/// A user, as a token or a JWT that has been checked names them.
pub struct Delegated {
    /// Has the user and the lineage. The rest is filled in when it is issued.
    pub grant: Grant,
    /// What the token or the JWT allows. `None` if it says nothing of scope.
    pub scope: Option<Scope>,
}

/// What a grant takes of another issuer's JWT.
pub struct Terms<'a> {
    /// The parameter that it came in, and the error for a bad one.
    pub parameter: (&'static str, Code),
    pub audiences: &'a [&'a str],
    pub types: &'a [&'a str],
}

impl Terms<'_> {
    /// The caller is told `why` too: it has the JWT, and is a client that the operator knows.
    pub fn refuse(&self, jws: &Jws, why: &str) -> Error {
        let (name, code) = self.parameter;
        let description = format!("{name} is refused: {why}");
        code.with(description.clone()).caused_by(explain(jws, description))
    }
}

/// The user in a JWT of one of the client's `accepted_issuers`.
pub async fn asserted(
    exchange: &Exchange<'_>,
    issuers: &Issuers,
    jws: &Jws<'_>,
    terms: &Terms<'_>,
) -> Result<Delegated> {
    let (cx, rp, claims) = (exchange.cx, exchange.caller.rp, &jws.claims);
    let refuse = |why: &str| terms.refuse(jws, why);
    let mut verdict = Err("its iss is not among this client's accepted_issuers".to_owned());
    // Two entries can have one `issuer`, as two Kubernetes clusters do.
    for issuer in rp.delegation.accepted_issuers.iter().filter(|one| one.is_named_in(claims)) {
        if verdict.is_err() {
            verdict = issuers
                .verify(cx, issuer, jws, terms.audiences, terms.types)
                .await?
                .map(|()| issuer);
        }
    }
    let issuer = verdict.map_err(|why| refuse(&why))?;
    if !binding_of(claims).is_some_and(|binding| exchange.sender.holds(cx, &binding)) {
        return Err(refuse("it is bound to a key that this request does not show"));
    }

    let name = subject_of(rp, issuer.subject.as_ref(), claims);
    let subject = name
        .map(|name| issuer.prefix().unwrap_or_default() + &name)
        .filter(|subject| is_subject(subject));
    let subject =
        subject.ok_or_else(|| refuse("its subject is missing, over 255 bytes or not one line"))?;
    if let Some(other) = cx.config.other_owner(&subject, Namer::Issuer(issuer)) {
        return Err(refuse(&format!("its subject has the prefix of {other}")));
    }
    let issued = Timestamp::from_secs(claims.seconds("iat").unwrap_or_default());
    let cut_off = CutOff::for_sign_in(cx, &subject, issued).await?;
    let grant = Grant {
        cut_off: cut_off.ok_or_else(|| refuse("its user has been revoked since its iat"))?,
        subject,
        is_mfa: issuer.counts_as_mfa.is_met_by(claims),
        state: State::of(claims.clone()),
        lineage: Some(Lineage {
            asserted_by: Some(issuer.id.clone()),
            act: claims.get("act").cloned(),
            ..Lineage::default()
        }),
        ..Grant::default()
    };
    // Entra ID and Okta call it `scp`.
    let scope = claims.get("scope").or(claims.get("scp")).map(Scope::from_json);
    let scope =
        scope.map(|scope| scope.ok_or_else(|| refuse("its scope is malformed"))).transpose()?;
    Ok(Delegated { grant, scope })
}

/// The scope to give: what is asked for, or else all that the original and the client have in common.
/// `added` may be asked for though the original lacks it.
pub fn scope(exchange: &Exchange, original: Option<&Scope>, added: &Scope) -> Result<Scope> {
    let rp = exchange.caller.rp;
    let is_passed_on =
        |name: &str| rp.may_have(name) && original.is_none_or(|scope| scope.contains(name));
    let asked = Scope::parse(exchange.params.get("scope").unwrap_or_default())?;
    if asked.is_empty() {
        let all = original.or(rp.scopes.as_ref()).cloned().unwrap_or_default();
        return Ok(all.only(|name| name != OFFLINE_ACCESS && is_passed_on(name)));
    }
    let scope = asked.only(|name| name != OFFLINE_ACCESS);
    match scope.names().find(|name| !is_passed_on(name) && !added.contains(name)) {
        Some(name) if rp.may_have(name) => Err(Code::InvalidScope.with(format!(
            "{name} is not in the scope of what was presented, nor among added_scopes"
        ))),
        Some(name) => {
            Err(Code::InvalidScope.with(format!("{name} is not among this client's scopes")))
        }
        None => Ok(scope.clone()),
    }
}

/// Asks the client's pipes about the user, and completes the grant. `refusal` is the grant type's error.
pub async fn authorize(
    exchange: &Exchange<'_>,
    mut grant: Grant,
    access: &Access,
    refusal: Code,
) -> Result<Grant> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    ensure(
        grant.is_mfa || !rp.requires_mfa,
        refusal,
        "this client needs a user who signed in with a second factor",
    )?;
    // Pipes are shown what is about to be given, however it was asked for.
    let mut params = exchange.params.clone();
    params.set("scope", access.scope.as_str());
    params.set_all("resource", &access.audience);
    let verdict = judge(cx, rp, &grant.subject, grant.state, &params).await?;
    grant.state = verdict.map_err(|denial| denial.as_error(refusal))?;
    grant.client_id = rp.id.clone();
    grant.request = capture(cx, rp, &params);
    (grant.scope, grant.resources) = (access.scope.clone(), access.audience.clone());
    grant.holder = Some(exchange.holder());
    let original_sub = grant.mapped_sub.clone();
    if !grant.map_sub(rp) {
        grant.mapped_sub = Some(original_sub.ok_or_else(unmapped_sub)?);
    }
    Ok(grant)
}

/// Stores the grant, and gives its one token.
pub async fn issue(
    exchange: &Exchange<'_>,
    grant: Grant,
    access: Access,
    refusal: Code,
) -> Result<Tokens> {
    let (cx, rp) = (exchange.cx, exchange.caller.rp);
    exchange.sender.spend_proof(cx, || grant.payer()).await?;
    ensure(cx.now().secs() < access.until.secs(), refusal, "what was presented has expired")?;
    let expires = access.until.min(cx.now() + rp.tokens.ttl.access_token);
    let id = cut_offs::new_id(cx, &grant.subject)?;
    let tokens = exchange.mint(BackedBy::Grant(id), &grant, access, None).await?;
    let mut record = GrantRecord::new(grant, None, expires);
    // A service may ask anew for every call, which must not use up its user's share.
    record.account = Some(rp.account().to_owned());
    records::insert(cx, grants::key(id), &record).await?;
    Ok(tokens)
}

/// The keys of a `cnf` claim. `None` if it has one of a kind that cannot be checked here.
fn binding_of(claims: &Object) -> Option<Binding> {
    let Some(cnf) = claims.get("cnf") else { return Some(Binding::default()) };
    serde_json::from_value(cnf.clone()).ok().filter(|binding: &Binding| !binding.is_none())
}
