//! The one answer to "does this credential still hold?".
//!
//! The token endpoint, introspection, userinfo, revocation, logout and the guards each find a
//! credential's record, and then ask [`why_invalid`]. A rule that is written here holds at all of them.

use std::time::Duration;

use super::clients;
use super::cut_offs::{self, CutOff};
use super::grants::{self, CodeTerms, Grant, GrantRecord, ParentToken, SignIn};
use super::sessions::{self, Login};
use crate::base::encoding::Members;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::{Authenticator, Config, Rp};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, epoch};
use crate::runtime::store::{Key, RecordKind};

/// For how long after a cut-off a JWT is refused that does not say when it was made.
const UNDATED_JWT_LIFETIME: Duration = Duration::from_secs(86_400);

/// Something that gives access, with what its holder's request has found of it so far.
#[derive(Clone, Copy)]
pub enum Credential<'a> {
    /// A grant by itself, whichever of its tokens there may be.
    Grant(&'a Grant),
    /// An authorization code, or a device code.
    Code(&'a GrantRecord),
    RefreshToken(&'a Grant),
    /// A user's access token. `issued` is in seconds.
    AccessToken {
        record: &'a GrantRecord,
        id: Id,
        issued: u64,
        expires: Timestamp,
    },
    /// A `client_credentials` token, which has no record. It has a `user` if a pipe named one.
    MachineToken {
        id: Id,
        epoch: Id,
        expires: Timestamp,
        user: Option<&'a cut_offs::User>,
    },
    /// A guard's cookie, with its session's present login by the grant's authenticator. Only a
    /// session that is neither logged out nor cut off can be read, so that is settled.
    GuardCookie(&'a Grant, &'a Login),
    /// Another issuer's JWT that has been verified, as the grant that is about to be made of it.
    Assertion(&'a Grant),
}

/// Which reasons to look for. Whoever is to give access needs them all, though not all at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checks {
    All,
    /// The credential's own expiry and revocation.
    Itself,
    /// Today's settings, which may change back. This does not read the store.
    Settings,
    /// A logout or a cut-off.
    User,
}

/// Why a credential does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Expired,
    Revoked,
    /// The store has been lost, and with it any mark of the token's revocation.
    StoreLost,
    /// A token that it came of by exchange has ended, or that token's client has gone.
    ParentEnded,
    /// The session's login is another than the one that the grant came of.
    LoginReplaced,
    RedirectUriNotAllowed,
    RedirectUriNotRegistered,
    PkceRequired,
    AuthenticatorNotOffered,
    SecondFactorRequired,
    IssuerNotAccepted,
    RefreshNotAllowed,
    ScopeWithdrawn,
    LoggedOut,
    CutOff,
    /// As `CutOff`, for a JWT that may be older or newer than the cut-off.
    Undated,
}

impl Reason {
    /// For the client.
    pub fn description(self) -> &'static str {
        match self {
            Self::Expired => "the token has expired",
            Self::Revoked | Self::StoreLost => "the token has been revoked",
            Self::ParentEnded => "the token that it was exchanged for has ended",
            Self::LoginReplaced => "the user has signed in again since",
            Self::RedirectUriNotAllowed => "the client's redirect_uri is no longer allowed",
            Self::RedirectUriNotRegistered => "the code's redirect_uri is no longer registered",
            Self::PkceRequired => {
                "the code has no code_challenge, and this client must now use PKCE"
            }
            Self::AuthenticatorNotOffered => {
                "the way that the user signed in is not accepted at this client; see its app_tag"
            }
            Self::SecondFactorRequired => {
                "this client has require_mfa, and needs a user who signed in with a second factor"
            }
            Self::IssuerNotAccepted => "the issuer that named the user is no longer accepted",
            Self::RefreshNotAllowed => "this client is no longer given refresh tokens",
            Self::ScopeWithdrawn => {
                "none of the grant's scopes is still among this client's scopes"
            }
            Self::LoggedOut => "the user has signed out",
            Self::CutOff => "the user's access has been revoked",
            Self::Undated => {
                "it has no iat or nbf, and the user's access was revoked within the last 24 hours"
            }
        }
    }
}

/// Why `credential`, which is `rp`'s, does not hold. `None` if it does. An outage is an error.
pub async fn why_invalid(
    cx: &Cx<'_>,
    rp: &Rp,
    credential: Credential<'_>,
    checks: Checks,
) -> Result<Option<Reason>> {
    let asks = |these| checks == Checks::All || checks == these;
    if asks(Checks::Itself)
        && let Some(reason) = check_itself(cx, rp, credential).await?
    {
        return Ok(Some(reason));
    }
    if asks(Checks::Settings)
        && let Some(reason) = ruled_out(cx.config, rp, credential)
    {
        return Ok(Some(reason));
    }
    if !asks(Checks::User) {
        return Ok(None);
    }
    match credential {
        Credential::MachineToken { user: Some(user), .. } => {
            cut_off(cx, &user.subject, user.cut_off).await
        }
        // The cut-off was read a moment ago: with the session, or to make the grant.
        Credential::GuardCookie(..) | Credential::Assertion(_) => Ok(None),
        _ => match credential.grant() {
            None => Ok(None),
            Some(grant) if grant.parents().is_empty() => check_user(cx, rp, grant).await,
            Some(grant) => Box::pin(check_parents(cx, grant.parents())).await,
        },
    }
}

/// Where the revocation of the machine token `id` is marked.
pub fn revocation_key(id: Id) -> Key {
    Key::new(RecordKind::RevokedToken, &[&id.0])
}

impl<'a> Credential<'a> {
    fn grant(self) -> Option<&'a Grant> {
        match self {
            Self::Grant(grant)
            | Self::RefreshToken(grant)
            | Self::GuardCookie(grant, _)
            | Self::Assertion(grant) => Some(grant),
            Self::Code(record) | Self::AccessToken { record, .. } => Some(&record.grant),
            Self::MachineToken { .. } => None,
        }
    }
}

/// [`Checks::Itself`].
async fn check_itself(cx: &Cx<'_>, rp: &Rp, credential: Credential<'_>) -> Result<Option<Reason>> {
    let now = cx.now();
    Ok(match credential {
        // These end with their records.
        Credential::Grant(_) | Credential::Code(_) => None,
        Credential::RefreshToken(grant) => {
            grant.refresh_until.is_some_and(|until| until <= now).then_some(Reason::Expired)
        }
        Credential::AccessToken { expires, .. } | Credential::MachineToken { expires, .. }
            if expires <= now =>
        {
            Some(Reason::Expired)
        }
        Credential::AccessToken { record, id, issued, .. } => {
            (!record.upholds(id, issued)).then_some(Reason::Revoked)
        }
        Credential::MachineToken { id, epoch: own, user, .. } => {
            if let Some(user) = user {
                cx.store()
                    .prefetch(|| vec![revocation_key(id), cut_offs::key(&user.subject)])
                    .await?;
            }
            // The epoch last: were the store lost in between, it would show that.
            if records::is_marked(cx, revocation_key(id)).await? {
                Some(Reason::Revoked)
            } else {
                (own != epoch(cx).await?).then_some(Reason::StoreLost)
            }
        }
        Credential::GuardCookie(grant, login) => {
            // A session keeps one login for each authenticator, and a later one may be another
            // user's, or may lack the second factor that the grant claims.
            let is_same = login.subject == grant.subject
                && login.cut_off == grant.cut_off
                && (login.is_mfa() || !grant.is_mfa);
            match is_same {
                true => (!login.is_fresh_at(rp, now)).then_some(Reason::Expired),
                false => Some(Reason::LoginReplaced),
            }
        }
        // `iat` is optional (RFC 7523 §3), and a JWT with no date must not lock its user out for good.
        Credential::Assertion(grant) => {
            let claims = &grant.state.identity;
            let (made, reason) = match claims.seconds("iat").or(claims.seconds("nbf")) {
                Some(secs) => (Timestamp::from_secs(secs), Reason::CutOff),
                None => (now.minus(UNDATED_JWT_LIFETIME), Reason::Undated),
            };
            (CutOff::at(made) < grant.cut_off).then_some(reason)
        }
    })
}

/// [`Checks::Settings`]. A record keeps what was true when it was made, and what is allowed is asked
/// of today's configuration.
fn ruled_out(config: &Config, rp: &Rp, credential: Credential) -> Option<Reason> {
    let grant = credential.grant()?;
    // Blocking a redirect URI is how an operator shuts out a client that can register anew.
    if let Some((client, uri)) = rp.self_registered.as_ref().zip(grant.sent_to.as_ref())
        && !client.may_go_to(uri)
    {
        return Some(Reason::RedirectUriNotAllowed);
    }
    let sign_in_counts = match credential {
        // The pipes are asked again with the login's properties, which may be newer than the grant's.
        Credential::GuardCookie(_, login) => login.method_at(config, rp).is_some(),
        _ => grant.sign_in.as_ref().is_none_or(|sign_in| is_offered(config, rp, grant, sign_in)),
    };
    // Removing an authenticator, or narrowing who may use it, ends what it has given.
    if !sign_in_counts {
        return Some(Reason::AuthenticatorNotOffered);
    }
    // Or a refresh token from before `require_mfa` would get round it for weeks.
    if rp.requires_mfa && !grant.is_mfa {
        return Some(Reason::SecondFactorRequired);
    }
    let asserted_by = grant.chain.as_ref().and_then(|chain| chain.asserted_by.as_ref());
    let is_accepted = |id: &String| {
        let mut accepted = rp.delegation.accepted_issuers.iter();
        accepted.any(|issuer| issuer.id == *id && issuer.is_named_in(&grant.state.identity))
    };
    if !asserted_by.is_none_or(is_accepted) {
        return Some(Reason::IssuerNotAccepted);
    }
    match credential {
        Credential::Code(GrantRecord { code: Some(CodeTerms { redirect_uri, .. }), .. })
            if rp.redirect_uri(redirect_uri).is_none() =>
        {
            Some(Reason::RedirectUriNotRegistered)
        }
        Credential::Code(GrantRecord { code: Some(CodeTerms { challenge: None, .. }), .. })
            if rp.requires_pkce =>
        {
            Some(Reason::PkceRequired)
        }
        // A token that the provider never made has no end here, and is its resolve pipe's to allow.
        Credential::RefreshToken(_)
            if grant.refresh_until.is_some() && !rp.issues_refresh_tokens =>
        {
            Some(Reason::RefreshNotAllowed)
        }
        Credential::Code(_) | Credential::RefreshToken(_) => {
            let is_withdrawn = grant.remaining_scope(rp).is_empty() && !grant.scope.is_empty();
            is_withdrawn.then_some(Reason::ScopeWithdrawn)
        }
        _ => None,
    }
}

/// A grant that does not name its authenticator counts while any of `rp`'s could have made it.
fn is_offered(config: &Config, rp: &Rp, grant: &Grant, sign_in: &SignIn) -> bool {
    let is_named = |one: &&Authenticator| {
        sign_in.by.as_ref().is_none_or(|(id, kind)| *id == one.id && kind == one.kind.name())
    };
    let mut candidates = config.offered_to(rp).filter(is_named);
    candidates.any(|one| config.vouches_for(one, &grant.subject, &grant.state.identity))
}

/// [`Checks::User`], for a grant that came of no other.
async fn check_user(cx: &Cx<'_>, rp: &Rp, grant: &Grant) -> Result<Option<Reason>> {
    // Only offline access outlives a logout (Back-Channel Logout §2.7). None outlives a cut-off.
    if let Some(id) = grant.session().filter(|_| !grant.outlives_logout(rp)) {
        cx.store().prefetch(|| vec![sessions::key(id), cut_offs::key(&grant.subject)]).await?;
        if sessions::is_logged_out(cx, id).await? {
            return Ok(Some(Reason::LoggedOut));
        }
    }
    cut_off(cx, &grant.subject, grant.cut_off).await
}

async fn cut_off(cx: &Cx<'_>, subject: &str, noted: CutOff) -> Result<Option<Reason>> {
    Ok(noted.is_outdated(cx, subject).await?.then_some(Reason::CutOff))
}

/// An exchanged token holds while every token that it came of does, each at its own client. None of
/// them expires before it.
async fn check_parents(cx: &Cx<'_>, parents: &[ParentToken]) -> Result<Option<Reason>> {
    cx.store()
        .prefetch(|| parents.iter().map(|parent| grants::key(parent.grant)).collect())
        .await?;
    for (index, parent) in parents.iter().enumerate() {
        let (record, _) = records::read::<GrantRecord>(cx, grants::key(parent.grant)).await?;
        let record = record.filter(|record| record.upholds(parent.token, parent.issued));
        let found = record.and_then(|one| Some((clients::known(cx, &one.grant.client_id)?, one)));
        let Some((rp, GrantRecord { grant, .. })) = &found else {
            return Ok(Some(Reason::ParentEnded));
        };
        let mut reason = ruled_out(cx.config, rp, Credential::Grant(grant));
        // Only the first can have offline access, so it alone says whether a logout ends them all.
        if reason.is_none() && index == 0 {
            reason = check_user(cx, rp, grant).await?;
        }
        if reason.is_some() {
            return Ok(reason);
        }
    }
    Ok(None)
}
