//! What token exchange and the `jwt-bearer` grant share: a client that speaks for a user who is not
//! there. Each gives one access token, with a record of its own, and nothing to refresh.

use std::fmt::Display;

use super::request::{Access, TokenRequest, Tokens};
use crate::base::encoding::{Members, Object};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::id::Id;
use crate::base::jose::Jws;
use crate::base::scope::{OFFLINE_ACCESS, Scope};
use crate::config::SubjectSource;
use crate::config::templates::{GlobalState, is_subject};
use crate::oauth::access::{capture, evaluate, subject_of, unmapped_sub};
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs::{self, CutOff};
use crate::oauth::grants::{self, DelegationChain, Grant, GrantRecord};
use crate::oauth::issuers::{Candidate, Issuers, explain};
use crate::oauth::tokens::BackedBy;
use crate::oauth::validity::{Checks, Credential, Reason, why_invalid};
use crate::runtime::records;

/// A user, as a token or a JWT that has been checked names them.
pub struct Delegated {
    /// Has the user and the chain of parent tokens. The rest is filled in when it is issued.
    pub grant: Grant,
    /// What the token or the JWT allows. `None` if it says nothing of scope.
    pub scope: Option<Scope>,
}

/// What a grant takes of another issuer's JWT.
pub struct JwtTerms<'a> {
    /// The parameter that it came in, and the error for a bad one.
    pub parameter: (&'static str, Code),
    pub audiences: &'a [&'a str],
    /// See [`Candidate::other_audiences`].
    pub other_audiences: &'a str,
    pub types: &'a [&'a str],
}

impl JwtTerms<'_> {
    /// The caller is told `why` too: it has the JWT, and is a client that the operator knows.
    pub fn refuse(&self, jws: &Jws, why: impl Display) -> Error {
        let (name, code) = self.parameter;
        let description = format!("{name} is refused: {why}");
        code.with(description.clone()).caused_by(explain(jws, description))
    }
}

/// The user in a JWT of one of the client's `accepted_issuers`.
pub async fn asserted(
    request: &TokenRequest<'_>,
    issuers: &Issuers,
    jws: &Jws<'_>,
    terms: &JwtTerms<'_>,
) -> Result<Delegated> {
    let (cx, rp, claims) = (request.cx, request.caller.rp, &jws.claims);
    let refuse = |why: &str| terms.refuse(jws, why);
    let JwtTerms { audiences, other_audiences, types, .. } = *terms;
    let named = rp.delegation.accepted_issuers.iter().filter(|one| one.is_named_in(claims));
    let candidates =
        Vec::from_iter(named.map(|issuer| Candidate { issuer, audiences, other_audiences }));
    if candidates.is_empty() {
        return Err(refuse("its iss is not among this client's accepted_issuers"));
    }
    let verdict = issuers.verify(cx, &candidates, jws, types).await;
    let issuer = verdict.map_err(|error| error.into_error(|why| refuse(&why.join("; or "))))?;
    // A client may be able to choose its id at that issuer, and so take a user's (RFC 9700 §4.15).
    if is_machines(claims) {
        return Err(refuse(
            "it is a machine's, and names no user; a machine can use federated_credentials",
        ));
    }
    // Or a thief could trade a bound JWT for a token that they can use (RFC 7800 §3).
    if !binding_of(claims).is_some_and(|binding| request.sender.holds(cx, &binding)) {
        return Err(refuse("it is bound to a key that this request does not show"));
    }

    let name = subject_of(rp, issuer.subject.as_ref(), claims);
    let subject = name
        .map(|name| issuer.prefix().unwrap_or_default() + &name)
        .filter(|subject| is_subject(subject));
    let see_subject =
        |why: &str| refuse(&format!("{why}; see the subject of the trusted issuer {}", issuer.id));
    let subject = subject
        .ok_or_else(|| see_subject("its subject is missing, over 255 bytes or not one line"))?;
    // A `sub` is unique only within its issuer, which must not name another's users
    // (RFC 8725 §3.8).
    if let Some(other) = cx.config.other_owner(&subject, SubjectSource::Issuer(issuer)) {
        return Err(see_subject(&format!("its subject has the prefix of {other}")));
    }
    let grant = Grant {
        cut_off: CutOff::of(cx, &subject).await?,
        subject,
        is_mfa: issuer.counts_as_mfa.is_met_by(claims),
        state: GlobalState::of(claims.clone()),
        chain: Some(DelegationChain {
            asserted_by: Some(issuer.id.clone()),
            act: claims.get("act").cloned(),
            ..DelegationChain::default()
        }),
        ..Grant::default()
    };
    match why_invalid(cx, rp, Credential::Assertion(&grant), Checks::All).await? {
        None => {}
        Some(why @ Reason::SecondFactorRequired) => {
            let cure = format!("see the counts_as_mfa of the trusted issuer {}", issuer.id);
            return Err(refuse(&format!("{}; {cure}", why.description())));
        }
        Some(why) => return Err(refuse(why.description())),
    }
    let scope =
        scope_claim(claims).map(|scope| scope.ok_or_else(|| refuse("its scope is malformed")));
    Ok(Delegated { grant, scope: scope.transpose()? })
}

/// Whether another issuer gave this JWT to a client for itself. No standard claim says so.
fn is_machines(claims: &Object) -> bool {
    // Auth0 puts this after the client's id.
    let sub = claims.text("sub").map(|sub| sub.strip_suffix("@clients").unwrap_or(sub));
    let is_subject = |name| claims.text(name).is_some_and(|id| sub == Some(id));
    // Keycloak makes a user for each service account, and gives that user's id as `sub`.
    let account =
        claims.text("preferred_username").and_then(|name| name.strip_prefix("service-account-"));
    // The client is the subject (RFC 9068 §2.2). Okta calls the client `cid`.
    ["client_id", "azp", "cid"].into_iter().any(is_subject)
        || account.zip(claims.text("azp")).is_some_and(|(name, id)| name.eq_ignore_ascii_case(id))
        // Keycloak notes these at the client credentials grant alone.
        || ["clientHost", "clientAddress"].iter().any(|name| claims.contains_key(*name))
        // Entra ID, and Auth0.
        || claims.text("idtyp") == Some("app")
        || claims.text("gty") == Some("client-credentials")
}

/// A JWT's scope, if it has one: itself `None` if it is malformed. Entra ID and Okta call it `scp`.
fn scope_claim(claims: &Object) -> Option<Option<Scope>> {
    claims.get("scope").or(claims.get("scp")).map(Scope::from_json)
}

/// Those of the client's `added_scopes` that it may add for the user of `grant`.
///
/// Another issuer's JWT says what its user agreed to there. That binds every later exchange too, or
/// two exchanges would give what one does not.
pub fn addable_scope(request: &TokenRequest, grant: &Grant) -> Scope {
    // With no sign-in here, the identity is the claims of the JWT that the chain began with.
    let ceiling = grant.sign_in.is_none().then(|| scope_claim(&grant.state.identity)).flatten();
    let ceiling = ceiling.map(Option::unwrap_or_default);
    let added = &request.caller.rp.delegation.added_scopes;
    added.only(|name| ceiling.as_ref().is_none_or(|scope| scope.contains(name)))
}

/// The scope to give: what is asked for, or else all that the original and the client have in common.
/// `added` may be asked for though the original lacks it.
pub fn scope(request: &TokenRequest, original: Option<&Scope>, added: &Scope) -> Result<Scope> {
    let rp = request.caller.rp;
    let is_passed_on =
        |name: &str| rp.may_have(name) && original.is_none_or(|scope| scope.contains(name));
    let asked = Scope::parse(request.params.get("scope").unwrap_or_default())?;
    if asked.is_empty() {
        let all = original.or(rp.scopes.as_ref()).cloned().unwrap_or_default();
        return Ok(all.only(|name| name != OFFLINE_ACCESS && is_passed_on(name)));
    }
    // No user is there to agree to offline access (OpenID Connect Core §11).
    let scope = asked.only(|name| name != OFFLINE_ACCESS);
    let Some(name) = scope.names().find(|name| !is_passed_on(name) && !added.contains(name)) else {
        return Ok(scope);
    };
    let is_lacking = original.is_some_and(|scope| !scope.contains(name));
    let why = if is_lacking && rp.delegation.added_scopes.contains(name) {
        "in the scope of the other issuer's JWT, which added_scopes cannot widen"
    } else if rp.may_have(name) {
        "in the scope of what was presented, nor among added_scopes"
    } else {
        "among this client's scopes"
    };
    Err(Code::InvalidScope.with(format!("{name} is not {why}")))
}

/// Asks the client's pipes about the user, and completes the grant. `refusal` is the grant type's error.
pub async fn authorize(
    request: &TokenRequest<'_>,
    mut grant: Grant,
    access: &Access,
    refusal: Code,
) -> Result<Grant> {
    let (cx, rp) = (request.cx, request.caller.rp);
    // What was presented held at its own client. The new token must hold at this one.
    if let Some(why) = why_invalid(cx, rp, Credential::Grant(&grant), Checks::Settings).await? {
        return Err(refusal.with(why.description()));
    }
    // Pipes are shown what is about to be given, however it was asked for.
    let mut params = request.params.clone();
    params.set("scope", access.scope.as_str());
    params.set_all("resource", &access.audience);
    let verdict = evaluate(cx, rp, &grant.subject, grant.state, &params, None).await;
    grant.state = verdict.map_err(|error| error.into_error(|denial| denial.as_error(refusal)))?;
    grant.client_id = rp.id.clone();
    grant.request = capture(cx, rp, &params);
    (grant.scope, grant.resources) = (access.scope.clone(), access.audience.clone());
    grant.holder = Some(request.holder());
    let original_sub = grant.mapped_sub.clone();
    if !grant.map_sub(rp) {
        grant.mapped_sub = Some(original_sub.ok_or_else(unmapped_sub)?);
    }
    Ok(grant)
}

/// Stores the grant, and gives its id and its one token.
pub async fn issue(
    request: &TokenRequest<'_>,
    grant: Grant,
    access: Access,
    refusal: Code,
) -> Result<(Id, Tokens)> {
    let (cx, rp) = (request.cx, request.caller.rp);
    request.sender.spend_proof(cx, || grant.owner()).await?;
    ensure(cx.now().secs() < access.until.secs(), refusal, "what was presented has expired")?;
    let expires = access.until.min(cx.now() + rp.tokens.ttl.access_token);
    let id = cut_offs::new_id(cx, &grant.subject)?;
    let tokens = request.mint(BackedBy::Grant(id), &grant, access, None).await?;
    let mut record = GrantRecord::new(grant, None, expires);
    // A service may ask anew for every call, which must not use up its user's share.
    record.quota_name = Some(rp.quota_name().to_owned());
    records::insert(cx, grants::key(id), &record).await?;
    Ok((id, tokens))
}

/// The keys of a `cnf` claim. `None` if it has one of a kind that cannot be checked here.
fn binding_of(claims: &Object) -> Option<Binding> {
    let Some(cnf) = claims.get("cnf") else { return Some(Binding::default()) };
    serde_json::from_value(cnf.clone()).ok().filter(|binding: &Binding| !binding.is_none())
}
