//! A browser's identity: a cookie that refers to a grant, which holds while its session does.
//!
//! The claims stay in the store, so the cookie is short however many a user has. Each
//! `ttl.access_token` the application's pipes are asked again, while the request waits.

use std::rc::Rc;

use super::context::GuardCx;
use super::identity::{Identity, Refusal};
use crate::base::crypto::{Purpose, sha256};
use crate::base::error::CheckError::{Failed, Refused};
use crate::base::error::Result;
use crate::base::http::Params;
use crate::base::id::Id;
use crate::base::scope::{OFFLINE_ACCESS, OPENID, Scope};
use crate::base::time::Timestamp;
use crate::config::templates::RequestField;
use crate::config::{Guard, Rp};
use crate::oauth::access::{self, AccessRequest, Denial};
use crate::oauth::clients::Binding;
use crate::oauth::grants::{self, Grant, GrantRecord, Holder};
use crate::oauth::sessions::{Login, Session};
use crate::oauth::tokens::{AccessToken, BackedBy};
use crate::oauth::validity::{Checks, Credential, why_invalid};
use crate::runtime::audit::{self, Event};
use crate::runtime::browser::cookies::{self, CookieLife};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change};

const COOKIE: &str = "grant";
/// A sibling subdomain can add cookies of the same name.
const COOKIES_TRIED: usize = 4;

/// A grant that a guard has redeemed, with the login that it rests on.
pub struct BrowserGrant {
    id: Id,
    pub grant: Grant,
    session: Id,
    login: Login,
    authorized_at: Timestamp,
}

/// What a guard asks for its browsers, of what `rp` may have. It is never access that outlives logout.
pub fn scope(guard: &Guard, rp: &Rp) -> Scope {
    let needed = guard.scopes();
    let wanted = [OPENID, "profile", "email"].into_iter().chain(needed.names());
    wanted.filter(|&name| rp.may_have(name) && name != OFFLINE_ACCESS).collect()
}

/// The grant that the request's cookie refers to. It may have ended.
pub fn in_cookie(gcx: GuardCx) -> Option<Id> {
    let context = gcx.seal_context();
    let sent = cookies::all(gcx.cx).filter(|(name, _)| *name == COOKIE).take(COOKIES_TRIED);
    sent.filter_map(|(_, value)| gcx.cx.open(Purpose::GuardCookie, context.as_bytes(), value))
        .find_map(|plain| Id::from_bytes(&plain))
}

pub fn clear_cookie(cx: &Cx) {
    cookies::clear(cx, COOKIE);
}

/// Uses up the code of the grant `id`, sets the cookie, and says whether the grant is due already.
/// `None` if the code was not to be had. `is_own` says whether the record is the one that this browser
/// asked for.
pub async fn redeem(
    gcx: GuardCx<'_>,
    rp: &Rp,
    id: Id,
    is_own: impl FnOnce(&GrantRecord) -> bool,
) -> Result<Option<bool>> {
    let cx = gcx.cx;
    let (record, revision) = records::read::<GrantRecord>(cx, grants::key(id)).await?;
    // A code works once, and only for its own client (RFC 6749 §4.1.3).
    let unused = record.filter(|one| one.grant.client_id == rp.id && !one.is_redeemed());
    let Some(mut record) = unused.filter(is_own) else { return Ok(None) };
    let Some((_, login)) = live_login(cx, rp, &record.grant).await? else { return Ok(None) };

    // The user could have edited the authorization request on its way.
    let asked = scope(gcx.guard, rp);
    record.grant.scope = record.grant.scope.only(|name| asked.contains(name));
    record.grant.resources.clear();
    record.grant.holder = Some(Holder::Authenticated);
    // A renewal brings the guard's whole scope, and has the pipes judge that.
    let is_due = asked.names().any(|name| !record.grant.scope.contains(name));
    let authorized_at = if is_due { Timestamp::from_millis(0) } else { cx.now() };
    (record.authorized_at, record.expires) = (Some(authorized_at), login.end_at(rp));
    let cookie = cx.seal(Purpose::GuardCookie, gcx.seal_context().as_bytes(), &id.0)?;
    let is_redeemed = records::put(cx, revision, &record).await?;
    if is_redeemed {
        cookies::set(cx, COOKIE, &cookie, CookieLife::UntilClosed);
    }
    Ok(is_redeemed.then_some(is_due))
}

/// The identity of the request's cookie, if it has a valid one.
pub async fn identify(gcx: GuardCx<'_>) -> Result<Option<Rc<Identity>>, Refusal> {
    let Some((rp, id)) = gcx.rp().zip(in_cookie(gcx)) else { return Ok(None) };
    let check = async {
        let found = BrowserGrant::find(gcx, rp, id).await?;
        Ok(found.map(|found| found.identity(gcx, rp)))
    };
    let resource = gcx.guard.resource.as_ref().map_or("", |resource| &resource.id);
    gcx.checked(&["browser", &id.text(), resource], check).await
}

impl BrowserGrant {
    /// The grant `id` if it still holds, with the pipes asked again if that is due.
    pub async fn find(gcx: GuardCx<'_>, rp: &Rp, id: Id) -> Result<Option<Self>, Refusal> {
        let found = Self::read(gcx.cx, rp, id).await?;
        if found.as_ref().is_none_or(|found| gcx.cx.now() < found.due(rp)) {
            return Ok(found);
        }
        Box::pin(gcx.caches.renewals.run(sha256(id.0), Self::renew(gcx, rp, id))).await?;
        Ok(Self::read(gcx.cx, rp, id).await?)
    }

    async fn read(cx: &Cx<'_>, rp: &Rp, id: Id) -> Result<Option<Self>> {
        let (record, _) = records::read::<GrantRecord>(cx, grants::key(id)).await?;
        // Only a guard sets `authorized_at`, so a grant that a client has redeemed is no cookie's.
        let own = record.filter(|record| record.grant.client_id == rp.id);
        let Some(GrantRecord { grant, authorized_at: Some(authorized_at), .. }) = own else {
            return Ok(None);
        };
        let login = live_login(cx, rp, &grant).await?;
        Ok(login.map(|(session, login)| Self { id, grant, session, login, authorized_at }))
    }

    fn due(&self, rp: &Rp) -> Timestamp {
        self.authorized_at + rp.tokens.ttl.access_token
    }

    /// Decides on access again. A refusal ends the grant, and an outage leaves it as it is.
    async fn renew(gcx: GuardCx<'_>, rp: &Rp, id: Id) -> Result<(), Refusal> {
        let cx = gcx.cx;
        // Another worker may have done it since this request looked.
        let old = Self::read(cx, rp, id).await?;
        let Some(old) = old.filter(|old| old.due(rp) <= cx.now()) else { return Ok(()) };
        let (asked_at, scope) = (cx.now(), scope(gcx.guard, rp));
        let params = Params::from_iter([
            ("response_type", "code"),
            ("redirect_uri", &gcx.url(Guard::CALLBACK)),
            ("scope", scope.as_str()),
        ]);
        // The request that happens to come when this is due has no say in the claims. Only the scope
        // is asked for anew, so the pipes must see that as it is now.
        let mut original = old.grant.request.clone();
        if let Some(asked) = original.get_mut(&RequestField::Parameter("scope".to_owned()).key()) {
            *asked = scope.as_str().into();
        }
        let mut wanted = AccessRequest::of(cx, rp, old.session, &old.login, &params)?;
        wanted.original = Some(&original);
        let refusal = match access::decide(cx, rp, wanted).await {
            Ok(new) if new.sub() == old.grant.sub() => {
                return Ok(old.replace(cx, rp, Grant { scope, ..*new }, asked_at).await?);
            }
            // To the application that is another user, who gets a sign-in and a `sid` of their own.
            Ok(_) => None,
            Err(Failed(error)) => return Err(error.into()),
            Err(Refused(Denial::UnknownUser(error))) => Some(Refusal::from(error)),
            Err(Refused(Denial::Forbidden { error, location })) => {
                Some(Refusal { error, location: location.map(str::to_owned) })
            }
        };
        grants::revoke(cx, rp, id, "the user's authorization was not renewed").await?;
        refusal.map_or(Ok(()), Err)
    }

    /// Stores what the pipes have said now, unless the grant has been ended meanwhile.
    async fn replace(&self, cx: &Cx<'_>, rp: &Rp, new: Grant, at: Timestamp) -> Result<()> {
        let (sign_in, holder) = (self.grant.sign_in.clone(), self.grant.holder.clone());
        let new = Grant { sign_in, holder, is_mfa: self.grant.is_mfa, ..new };
        let replace = |mut record: GrantRecord| {
            (record.grant, record.authorized_at) = (new.clone(), Some(at));
            record.expires = self.login.end_at(rp);
            Change::Put(record)
        };
        records::update(cx, grants::key(self.id), |record, _| {
            Ok((record.map_or(Change::Keep, replace), ()))
        })
        .await?;
        let details = new.audit_details(rp).authenticator(&self.login.authenticator);
        audit::record(cx, Event::Authorization, details.reason("it was due again"));
        Ok(())
    }

    fn identity(&self, gcx: GuardCx, rp: &Rp) -> Identity {
        let scope = self.grant.remaining_scope(rp);
        let expires = self.due(rp).min(self.login.end_at(rp));
        let token = AccessToken {
            backed_by: BackedBy::Grant(self.id),
            id: self.id,
            client_id: rp.id.clone(),
            scope: scope.clone(),
            audience: gcx.guard.resource.iter().map(|resource| resource.id.clone()).collect(),
            binding: Binding::default(),
            issued: self.authorized_at.secs(),
            expires: expires.secs(),
            user: None,
        };
        Identity {
            claims: token.claims(gcx.cx.issuer(), AccessToken::mapped_claims(rp, &self.grant)),
            scope,
            binding: token.binding,
            client_id: token.client_id,
            owner: self.grant.owner(),
            session: Some(self.session),
            expires,
            is_browser: true,
            is_mfa: self.grant.is_mfa,
        }
    }
}

/// The session and the login that `grant` came of, if `rp` would still accept that login.
async fn live_login(cx: &Cx<'_>, rp: &Rp, grant: &Grant) -> Result<Option<(Id, Login)>> {
    let Some(sign_in) = &grant.sign_in else { return Ok(None) };
    let Some(session) = Session::read(cx, sign_in.session).await? else { return Ok(None) };
    let Some(login) = sign_in.by.as_ref().and_then(|(by, _)| session.login_by(by)) else {
        return Ok(None);
    };
    if why_invalid(cx, rp, Credential::GuardCookie(grant, login), Checks::All).await?.is_some() {
        return Ok(None);
    }
    session.note_use(cx).await;
    Ok(Some((session.id, login.clone())))
}
