//! One browser's session: its record, its cookie and the applications that have used it.

use std::time::Duration;

use futures_util::future::try_join;
use serde::{Deserialize, Serialize};

use super::consent::Consent;
use super::index::SessionIndex;
use super::login::{FactorProof, Login};
use crate::base::crypto::{Purpose, same};
use crate::base::encoding::is_default;
use crate::base::error::{Code, Result};
use crate::base::host::Level;
use crate::base::id::{Id, Sid};
use crate::base::limits;
use crate::base::time::{Timestamp, whole_secs};
use crate::config::{Config, Rp};
use crate::oauth::cut_offs;
use crate::runtime::browser::cookies::{self, CookieLife};
use crate::runtime::browser::{self, PAGE_LIFETIME};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record, Revision};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const COOKIE: &str = "session";
/// How many of the subjects that one application has had in a session are remembered for logout.
const USERS_REMEMBERED: usize = 8;

/// One browser's sign-ins, and the applications that have used them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Session {
    pub id: Id,
    /// Also in the cookie. It changes at every sign-in, so that a planted cookie gains nothing.
    secret: Id,
    expires: Timestamp,
    /// One an authenticator, the latest first: applications with different offers share a session.
    pub logins: Vec<Login>,
    /// The applications to tell at logout. Of one application's entries, the first is its present one.
    pub participants: Vec<Participant>,
    /// How long any of its grants can last, under the settings that it was given with.
    longest_grant_secs: u64,
    /// What its users have agreed to, the latest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    consents: Vec<Consent>,
}

/// An application that has been given a user of this session.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Participant {
    pub client_id: String,
    /// As that application knows the user.
    pub sub: String,
    /// As the authenticator named the user, where that differs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// See [`Sid`].
    #[serde(rename = "turn", default, skip_serializing_if = "is_default")]
    pub ordinal: u32,
}

/// The session that a second factor is to go to, and the change of its secret.
///
/// It is settled before it is carried out, so that both posts of a double click set the same cookie.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Rotation {
    pub session: Id,
    /// `None` if the session is yet to be made.
    from: Option<Id>,
    to: Id,
}

/// What a browser's cookie leads to.
pub enum CookieSession {
    /// There is no cookie, or its session has been logged out.
    None,
    /// Single sign-on is over, but the session's refresh tokens may still work.
    Expired(Id),
    /// A later sign-in has given the session another cookie, which may not have reached the browser.
    /// So this one can still log it out.
    Replaced(Id),
    Live(Session),
}

/// What [`end`] found.
pub enum EndedSession {
    /// It had been logged out before.
    Already,
    /// It had expired, or the store has lost it.
    Expired,
    Live(Session),
}

impl Record for Session {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        self.logins.last().map(|login| QuotaOwner::User(login.subject.clone()))
    }
}

/// Where the session `id` is stored, or its mark.
pub fn key(id: Id) -> Key {
    Key::new(RecordKind::Session, &[&id.0])
}

/// Replaces a session, live or not, with the mark that ends its grants.
pub async fn end(cx: &Cx<'_>, id: Id) -> Result<EndedSession> {
    records::update(cx, key(id), |session: Option<Session>, revision| {
        // The mark has to outlast the grants, whether they got their lifetimes then or since.
        let (life, ended) = match session {
            Some(session) => (session.longest_grant(cx.config), EndedSession::Live(session)),
            None if revision.is_marked => return Ok((Change::Keep, EndedSession::Already)),
            None => (cx.config.longest_grant, EndedSession::Expired),
        };
        // And any page of a second step, which would make the session anew.
        let life = if cx.config.factors.is_some() { life.max(2 * PAGE_LIFETIME) } else { life };
        Ok((Change::Mark { until: cx.now() + life }, ended))
    })
    .await
}

/// Whether the session has been ended. One that has only expired has not.
pub async fn is_logged_out(cx: &Cx<'_>, id: Id) -> Result<bool> {
    records::is_marked(cx, key(id)).await
}

/// The sessions to which `subject` has signed in `since` then, in any browser.
pub async fn signed_in_since(cx: &Cx<'_>, subject: &str, since: Timestamp) -> Result<Vec<Id>> {
    let until = since + cx.config.session_lifetime + cx.config.longest_grant;
    SessionIndex::Subject(subject).sessions_until(cx, until).await
}

impl Rotation {
    /// For the session `continued`, or else a new one of `subject`, whose id may have been `reserved`.
    pub fn plan(
        cx: &Cx,
        continued: Option<&Session>,
        reserved: Option<Id>,
        subject: &str,
    ) -> Result<Self> {
        let known = continued.map(|old| old.id).or(reserved);
        let session = known.map_or_else(|| cut_offs::new_id(cx, subject), Ok)?;
        Ok(Self { session, from: continued.map(|old| old.secret), to: cx.new_id()? })
    }
}

impl CookieSession {
    pub async fn read(cx: &Cx<'_>) -> Result<Self> {
        let open = |(_, value)| cx.open(Purpose::SessionCookie, b"", value);
        let cookie = cookies::all(cx).filter(|(name, _)| *name == COOKIE).find_map(open);
        let Some((id, secret)) = cookie.as_deref().and_then(Id::split) else {
            return Ok(Self::None);
        };
        Ok(match Session::read_stored(cx, id).await? {
            // The id is no secret: every application is told it as `sid`.
            (Some(session), _) if same(session.secret.0, secret) => Self::Live(session),
            (Some(_), _) => Self::Replaced(id),
            (None, revision) if !revision.is_marked => Self::Expired(id),
            _ => Self::None,
        })
    }

    pub fn id(&self) -> Option<Id> {
        match self {
            Self::None => None,
            Self::Expired(id) | Self::Replaced(id) => Some(*id),
            Self::Live(session) => Some(session.id),
        }
    }

    /// Has the browser forget its cookie, and any sign-in of its that waits for a second factor.
    pub fn clear(cx: &Cx) {
        browser::clear_canary(cx);
        if cookies::get(cx, COOKIE).is_some() {
            cookies::clear(cx, COOKIE);
        }
    }
}

impl Session {
    /// The session of this request's browser.
    pub async fn current(cx: &Cx<'_>) -> Result<Option<Self>> {
        Ok(match CookieSession::read(cx).await? {
            CookieSession::Live(session) => Some(session),
            CookieSession::None | CookieSession::Expired(_) | CookieSession::Replaced(_) => None,
        })
    }

    /// The session `id`, unless it has expired or been logged out.
    pub async fn read(cx: &Cx<'_>, id: Id) -> Result<Option<Self>> {
        Ok(Self::read_stored(cx, id).await?.0)
    }

    /// One whose user has been cut off reads as if it had expired.
    async fn read_stored(cx: &Cx<'_>, id: Id) -> Result<(Option<Self>, Revision)> {
        cx.store().prefetch(|| vec![key(id), cut_offs::hinted_key(cx, id)]).await?;
        let (session, revision) = records::read::<Self>(cx, key(id)).await?;
        for login in session.iter().flat_map(|session| &session.logins) {
            if login.cut_off.is_outdated(cx, &login.subject).await? {
                return Ok((None, revision));
            }
        }
        Ok((session, revision))
    }

    /// Notes that the session is in use, for `ttl.session_idle`. Most calls write nothing, so it can
    /// end early by a tenth of that time, or a minute. A failure only does the same, and is logged.
    pub async fn note_use(&self, cx: &Cx<'_>) {
        let Some(idle) = cx.config.session_idle else { return };
        let step = (idle / 10).min(Duration::from_secs(60));
        let is_due = |session: &Self| {
            session.logins.iter().any(|login| cx.now().since(login.last_use()) >= step)
        };
        if !is_due(self) {
            return;
        }
        let note = |session: Option<Self>, _| {
            let Some(mut session) = session.filter(is_due) else { return Ok((Change::Keep, ())) };
            session.logins.iter_mut().for_each(|login| login.note_use(cx.now()));
            Ok((Change::Put(session), ()))
        };
        if let Err(error) = Box::pin(records::update(cx, key(self.id), note)).await {
            cx.log(Level::Warn, error.reason());
        }
    }

    /// Adds `logins` to the session `continued`, or else to a new one, and sets its cookie.
    pub async fn sign_in(cx: &Cx<'_>, continued: Option<Id>, logins: &[Login]) -> Result<Self> {
        let id = cut_offs::new_id(cx, logins.first().map_or("", |login| &login.subject))?;
        let fresh = Self::new(cx, id, cx.new_id()?, logins);
        let continued = match continued {
            Some(id) => fresh.merge_into(cx, id).await?,
            None => None,
        };
        let is_new = continued.is_none();
        let session = continued.unwrap_or(fresh);
        let store = async {
            if is_new { records::insert(cx, key(session.id), &session).await } else { Ok(()) }
        };
        try_join(store, session.list(cx, logins)).await?;
        session.set_cookie(cx)?;
        Ok(session)
    }

    /// Gives `user`'s login a second factor, in the session that `rotation` names, and sets its cookie.
    /// `new` are the logins that waited for the factor. In a step-up there are none.
    ///
    /// A second call with the same `rotation` only sets the cookie again. `None` if the session has
    /// ended, or has been signed in to again, since `rotation` was planned.
    pub async fn add_factor(
        cx: &Cx<'_>,
        rotation: Rotation,
        (user, new): (&Login, &[Login]),
        proof: &FactorProof,
    ) -> Result<Option<Self>> {
        let fresh = Self::new(cx, rotation.session, rotation.to, new);
        let is_users = |login: &&mut Login| {
            login.authenticator == user.authenticator && login.subject == user.subject
        };
        let changed = records::update(cx, key(fresh.id), |session: Option<Self>, revision| {
            let mut session = match session {
                // The other half of a double click has done it all.
                Some(done) if done.secret == rotation.to => return Ok((Change::Keep, Some(done))),
                Some(session) if Some(session.secret) == rotation.from => session,
                // A mark means that a logout came first, and the session must not be made anew.
                None if rotation.from.is_none() && !revision.is_marked => fresh.clone(),
                _ => return Ok((Change::Keep, None)),
            };
            // Another tab may have signed in while the page was open, and that sign-in stays.
            let is_later =
                session.logins.iter_mut().find(is_users).is_some_and(|own| own.at > user.at);
            if !new.is_empty() && !is_later {
                session.take_logins(&fresh);
            }
            let Some(login) = session.logins.iter_mut().find(is_users) else {
                return Ok((Change::Keep, None));
            };
            login.add_factor(cx.config, proof);
            session.secret = rotation.to;
            Ok((Change::Put(session.clone()), Some(session)))
        })
        .await?;
        if let Some(session) = &changed {
            session.list(cx, new).await?;
            session.set_cookie(cx)?;
        }
        Ok(changed)
    }

    fn new(cx: &Cx, id: Id, secret: Id, logins: &[Login]) -> Self {
        Self {
            id,
            secret,
            expires: cx.now() + cx.config.session_lifetime,
            logins: logins.to_vec(),
            participants: Vec::new(),
            longest_grant_secs: 0,
            consents: Vec::new(),
        }
    }

    fn set_cookie(&self, cx: &Cx) -> Result<()> {
        let cookie = cx.seal(Purpose::SessionCookie, b"", &self.id.join(&self.secret.0))?;
        cookies::set(cx, COOKIE, &cookie, CookieLife::UntilClosedCrossSite);
        Ok(())
    }

    async fn list(&self, cx: &Cx<'_>, logins: &[Login]) -> Result<()> {
        let until = self.expires + cx.config.longest_grant;
        for login in logins {
            for name in login.names() {
                name.add(cx, &login.subject, self.id, until).await?;
            }
        }
        Ok(())
    }

    /// Gives the session `id` this one's logins, secret and expiry. `None` if it has just ended.
    async fn merge_into(&self, cx: &Cx<'_>, id: Id) -> Result<Option<Self>> {
        records::update(cx, key(id), |session: Option<Self>, _| {
            let Some(mut session) = session else {
                return Ok((Change::Keep, None));
            };
            session.take_logins(self);
            Ok((Change::Put(session.clone()), Some(session)))
        })
        .await
    }

    fn take_logins(&mut self, fresh: &Self) {
        (self.secret, self.expires) = (fresh.secret, fresh.expires);
        self.logins.retain(|old| fresh.login_by(&old.authenticator).is_none());
        self.logins.splice(..0, fresh.logins.iter().cloned());
    }

    pub fn login_by(&self, authenticator: &str) -> Option<&Login> {
        self.logins.iter().find(|login| login.authenticator == authenticator)
    }

    /// The users that `rp` has been given, the present one first.
    pub fn users_of<'s>(&'s self, rp: &'s Rp) -> impl Iterator<Item = &'s Participant> {
        self.participants.iter().filter(|one| one.client_id == rp.id)
    }

    /// Notes that `rp` now has this user, and gives the `sid` to tell it. Only a change writes.
    pub async fn join(&self, cx: &Cx<'_>, rp: &Rp, subject: &str, sub: &str) -> Result<Sid> {
        let lifetime = whole_secs(rp.longest_grant());
        let sid = |ordinal| Sid { session: self.id, ordinal };
        let joined = |session: &Self| {
            let present = session.users_of(rp).next();
            let same = present.filter(|one| one.sub == sub && one.subject() == subject);
            same.filter(|_| session.longest_grant_secs >= lifetime).map(|one| sid(one.ordinal))
        };
        if let Some(sid) = joined(self) {
            return Ok(sid);
        }
        records::update(cx, key(self.id), |session: Option<Self>, _| {
            let mut session =
                session.ok_or_else(|| Code::LoginRequired.with("the session has just ended"))?;
            if let Some(sid) = joined(&session) {
                return Ok((Change::Keep, sid));
            }
            session.longest_grant_secs = session.longest_grant_secs.max(lifetime);
            let ordinal = session.make_current(rp, subject, sub);
            if rp.self_registered.is_some() {
                session.forget_oldest_self_registered(cx.config);
            }
            Ok((Change::Put(session), sid(ordinal)))
        })
        .await
    }

    pub fn has_consent(&self, asked: &Consent) -> bool {
        self.consents.iter().any(|given| given.covers(asked))
    }

    /// Remembers that the user has allowed `asked`, or forgets that they ever did.
    pub async fn note_consent(&self, cx: &Cx<'_>, asked: &Consent, is_allowed: bool) -> Result<()> {
        records::update(cx, key(self.id), |session: Option<Self>, _| {
            let Some(mut session) =
                session.filter(|session| session.has_consent(asked) != is_allowed)
            else {
                return Ok((Change::Keep, ()));
            };
            if is_allowed {
                session.consents.retain(|given| !asked.covers(given));
                session.consents.insert(0, asked.clone());
                session.consents.truncate(limits::SESSION_CONSENTS);
            } else {
                session.consents.retain(|given| !given.covers(asked));
            }
            Ok((Change::Put(session), ()))
        })
        .await
    }

    /// A client may register anew at every start. It has no logout URI, so little is lost with it.
    fn forget_oldest_self_registered(&mut self, config: &Config) {
        let is_unlisted = |one: &Participant| config.rp(&one.client_id).is_none();
        if self.participants.iter().filter(|one| is_unlisted(one)).count()
            > limits::SESSION_CONSENTS
            && let Some(oldest) = self.participants.iter().position(is_unlisted)
        {
            self.participants.remove(oldest);
        }
    }

    /// The ordinal that [`Session::join`] gives the user `sub`, unless another request joins first.
    pub fn ordinal_at(&self, rp: &Rp, sub: &str) -> u32 {
        let earlier = self.users_of(rp).find(|one| one.sub == sub).map(|one| one.ordinal);
        let next = self.users_of(rp).map(|one| one.ordinal.saturating_add(1)).max();
        earlier.or(next).unwrap_or(0)
    }

    /// Makes this user the present one of `rp`, and gives their ordinal there.
    fn make_current(&mut self, rp: &Rp, subject: &str, sub: &str) -> u32 {
        let ordinal = self.ordinal_at(rp, sub);
        let others = self.users_of(rp).filter(|one| one.sub != sub);
        let others: Vec<_> = others.take(USERS_REMEMBERED - 1).cloned().collect();
        self.participants.retain(|one| one.client_id != rp.id);
        self.participants.push(Participant {
            client_id: rp.id.clone(),
            sub: sub.to_owned(),
            subject: (subject != sub).then(|| subject.to_owned()),
            ordinal,
        });
        self.participants.extend(others);
        ordinal
    }

    fn longest_grant(&self, config: &Config) -> Duration {
        let unlisted = config.registration.as_ref().map(|registration| &registration.defaults);
        let today =
            self.participants.iter().filter_map(|one| config.rp(&one.client_id).or(unlisted));
        today.map(Rp::longest_grant).fold(Duration::from_secs(self.longest_grant_secs), Ord::max)
    }
}

impl Participant {
    /// The user, as the authenticator named them.
    pub fn subject(&self) -> &str {
        self.subject.as_deref().unwrap_or(&self.sub)
    }
}
