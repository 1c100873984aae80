//! Sessions: what makes a sign-in a single sign-on.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::consent::Consent;
use crate::base::codec::Members;
use crate::base::codec::{Object, is_default};
use crate::base::error::{Code, Result};
use crate::base::id::{Id, Sid};
use crate::base::limits;
use crate::base::seal::Purpose;
use crate::base::secret::same;
use crate::base::time::{Timestamp, whole_secs};
use crate::config::{Authenticator, Config, Rp};
use crate::runtime::context::Cx;
use crate::runtime::cookies::{self, Keep};
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, Payer, RecordKind};

const COOKIE: &str = "session";
/// How many of the subjects that one application has had in a session are remembered for logout.
const TURNS_REMEMBERED: usize = 8;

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

/// A user, as one authenticator vouched for them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    pub authenticator: String,
    pub subject: String,
    pub at: Timestamp,
    /// When the user last proved who they are. An upstream may say it was earlier, or not say.
    pub auth_time: Option<Timestamp>,
    pub properties: Object,
    /// `None` in a session of version 0.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<SignInMethod>,
    /// The subjects that Envoy verified in the same request, which are this user's other names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub beside: Vec<String>,
}

/// How a user signed in. It is kept from that moment, so that a later setting upgrades no one.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SignInMethod {
    /// The authenticator's `type`.
    #[serde(rename = "type")]
    pub authenticator_type: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub amr: Vec<String>,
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
    #[serde(default, skip_serializing_if = "is_default")]
    pub turn: u32,
}

/// What a browser's cookie leads to.
pub enum CookieSession {
    /// There is no cookie, it has been replaced, or its session has been logged out.
    None,
    /// Single sign-on is over, but the session's refresh tokens may still work.
    Expired(Id),
    Live(Session),
}

/// What [`end`] found.
pub enum Ended {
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

    fn payer(&self) -> Option<Payer> {
        self.logins.last().map(|login| Payer::User(login.subject.clone()))
    }
}

fn key(id: Id) -> Key {
    Key::new(RecordKind::Session, &[&id.0])
}

/// Replaces a session, live or not, with the mark that ends its grants.
pub async fn end(cx: &Cx<'_>, id: Id) -> Result<Ended> {
    records::update(cx, key(id), |session: Option<Session>, revision| {
        // The mark has to outlast the grants, whether they got their lifetimes then or since.
        let (life, ended) = match session {
            Some(session) => (session.longest_grant(cx.config), Ended::Live(session)),
            None if revision.is_marked => return Ok((Change::Keep, Ended::Already)),
            None => (cx.config.longest_grant, Ended::Expired),
        };
        Ok((Change::Mark { until: cx.now() + life }, ended))
    })
    .await
}

/// Whether the session has been ended. One that has only expired has not.
pub async fn is_logged_out(cx: &Cx<'_>, id: Id) -> Result<bool> {
    records::is_marked(cx, key(id)).await
}

impl CookieSession {
    pub async fn read(cx: &Cx<'_>) -> Result<Self> {
        let open = |(_, value)| cx.open(Purpose::SessionCookie, b"", value);
        let cookie = cookies::all(cx).filter(|(name, _)| *name == COOKIE).find_map(open);
        let Some((id, secret)) = cookie.as_deref().and_then(Id::split) else {
            return Ok(Self::None);
        };
        Ok(match records::read::<Session>(cx, key(id)).await? {
            (Some(session), _) if same(session.secret.0, secret) => Self::Live(session),
            (None, revision) if !revision.is_marked => Self::Expired(id),
            _ => Self::None,
        })
    }

    pub fn id(&self) -> Option<Id> {
        match self {
            Self::None => None,
            Self::Expired(id) => Some(*id),
            Self::Live(session) => Some(session.id),
        }
    }

    /// Has the browser forget its cookie.
    pub fn clear(cx: &Cx) {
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
            CookieSession::None | CookieSession::Expired(_) => None,
        })
    }

    /// The session `id`, unless it has expired or been logged out.
    pub async fn read(cx: &Cx<'_>, id: Id) -> Result<Option<Self>> {
        Ok(records::read(cx, key(id)).await?.0)
    }

    /// Adds `logins` to the session `continued`, or else to a new one, and sets its cookie.
    pub async fn sign_in(cx: &Cx<'_>, continued: Option<Id>, logins: &[Login]) -> Result<Self> {
        let fresh = Self {
            id: cx.new_id()?,
            secret: cx.new_id()?,
            expires: cx.now() + cx.config.session_lifetime,
            logins: logins.to_vec(),
            participants: Vec::new(),
            longest_grant_secs: 0,
            consents: Vec::new(),
        };
        let continued = match continued {
            Some(id) => fresh.merge_into(cx, id).await?,
            None => None,
        };
        if continued.is_none() {
            records::insert(cx, key(fresh.id), &fresh).await?;
        }
        let session = continued.unwrap_or(fresh);
        let cookie = cx.seal(Purpose::SessionCookie, b"", &session.id.join(&session.secret.0))?;
        cookies::set(cx, COOKIE, &cookie, Keep::UntilClosedCrossSite);
        Ok(session)
    }

    /// Gives the session `id` this one's logins, secret and expiry. `None` if it has just ended.
    async fn merge_into(&self, cx: &Cx<'_>, id: Id) -> Result<Option<Self>> {
        records::update(cx, key(id), |session: Option<Self>, _| {
            let Some(mut session) = session else {
                return Ok((Change::Keep, None));
            };
            (session.secret, session.expires) = (self.secret, self.expires);
            session.logins.retain(|old| self.login_by(&old.authenticator).is_none());
            session.logins.splice(..0, self.logins.iter().cloned());
            Ok((Change::Put(session.clone()), Some(session)))
        })
        .await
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
        let sid = |turn| Sid { session: self.id, turn };
        let joined = |session: &Self| {
            let present = session.users_of(rp).next();
            let same = present.filter(|one| one.sub == sub && one.subject() == subject);
            same.filter(|_| session.longest_grant_secs >= lifetime).map(|one| sid(one.turn))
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
            let turn = session.seat(rp, subject, sub);
            if rp.self_registered.is_some() {
                session.forget_oldest_stranger(cx.config);
            }
            Ok((Change::Put(session), sid(turn)))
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
    fn forget_oldest_stranger(&mut self, config: &Config) {
        let is_stranger = |one: &Participant| config.rp(&one.client_id).is_none();
        if self.participants.iter().filter(|one| is_stranger(one)).count()
            > limits::SESSION_CONSENTS
            && let Some(oldest) = self.participants.iter().position(is_stranger)
        {
            self.participants.remove(oldest);
        }
    }

    /// Makes this user the present one of `rp`, and gives their turn there.
    fn seat(&mut self, rp: &Rp, subject: &str, sub: &str) -> u32 {
        let earlier = self.users_of(rp).find(|one| one.sub == sub).map(|one| one.turn);
        let next = self.users_of(rp).map(|one| one.turn.saturating_add(1)).max();
        let turn = earlier.or(next).unwrap_or(0);
        let others = self.users_of(rp).filter(|one| one.sub != sub);
        let others: Vec<_> = others.take(TURNS_REMEMBERED - 1).cloned().collect();
        self.participants.retain(|one| one.client_id != rp.id);
        self.participants.push(Participant {
            client_id: rp.id.clone(),
            sub: sub.to_owned(),
            subject: (subject != sub).then(|| subject.to_owned()),
            turn,
        });
        self.participants.extend(others);
        turn
    }

    fn longest_grant(&self, config: &Config) -> Duration {
        let unlisted = config.registration.as_ref().map(|registration| &registration.defaults);
        let today =
            self.participants.iter().filter_map(|one| config.rp(&one.client_id).or(unlisted));
        today.map(Rp::longest_grant).fold(Duration::from_secs(self.longest_grant_secs), Ord::max)
    }
}

impl Login {
    /// A name by which the user knows this account. An upstream's subject is often a number.
    pub fn display_name(&self) -> &str {
        let known =
            ["email", "preferred_username"].into_iter().find_map(|name| self.properties.text(name));
        known.unwrap_or(&self.subject)
    }

    /// When it is too old for `rp`.
    pub fn end_at(&self, rp: &Rp) -> Timestamp {
        self.at + rp.tokens.ttl.session
    }

    /// How the user signed in, if that still counts at `rp` under today's configuration.
    pub fn method_at(&self, config: &Config, rp: &Rp) -> Option<SignInMethod> {
        let by = config.offered_to(rp).find(|one| one.id == self.authenticator)?;
        let method = self.method.clone().unwrap_or_else(|| SignInMethod::of(by));
        let counts = method.authenticator_type == by.kind.name()
            && config.vouches_for(by, &self.subject, &self.properties);
        counts.then_some(method)
    }
}

impl SignInMethod {
    /// What a sign-in with `by` amounts to today.
    pub fn of(by: &Authenticator) -> Self {
        let authenticator_type = by.kind.name().to_owned();
        Self { authenticator_type, acr: by.acr.clone(), amr: by.amr.clone() }
    }
}

impl Participant {
    /// The user, as the authenticator named them.
    pub fn subject(&self) -> &str {
        self.subject.as_deref().unwrap_or(&self.sub)
    }
}
