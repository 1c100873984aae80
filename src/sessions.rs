//! Sessions: what makes a sign-in a single sign-on.

use serde::{Deserialize, Serialize};

use crate::browser::Keep;
use crate::codec::Object;
use crate::config::Rp;
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::id::Id;
use crate::logout;
use crate::seal::Purpose;
use crate::store::{Change, Key, Kind, Record};
use crate::time::{Timestamp, whole_secs};

const COOKIE: &str = "session";

#[derive(Clone, Serialize, Deserialize)]
pub struct Session {
    /// The public `sid`.
    pub id: Id,
    /// Also in the cookie. It changes at every sign-in, so that a planted cookie gains nothing.
    secret: Id,
    expires: Timestamp,
    /// One an authenticator, the latest first: applications with different offers share a session.
    pub logins: Vec<Login>,
    /// The applications to tell at logout.
    pub participants: Vec<Participant>,
    /// How long any of its grants can last, under the settings that it was given with.
    pub longest_grant_secs: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    pub authenticator: String,
    pub subject: String,
    pub at: Timestamp,
    /// When the user last proved who they are. An upstream may say it was earlier, or not say.
    pub auth_time: Option<Timestamp>,
    pub properties: Object,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Participant {
    pub client_id: String,
    /// As that application knows the user.
    pub sub: String,
}

impl Record for Session {
    fn expires(&self) -> Timestamp {
        self.expires
    }
}

pub fn key(id: Id) -> Key {
    Key::new(Kind::Session, &[&id.0])
}

impl Session {
    /// The session of this request's browser.
    pub async fn current(cx: &Cx<'_>) -> Result<Option<Self>> {
        let open = |(_, value)| cx.open(Purpose::SessionCookie, b"", value);
        let cookie = cx.cookies().filter(|(name, _)| *name == COOKIE).find_map(open);
        let Some((id, secret)) = cookie.as_deref().and_then(Id::split) else {
            return Ok(None);
        };
        let (session, _) = cx.read::<Self>(key(id)).await?;
        Ok(session.filter(|session| crate::secret::same(session.secret.0, secret)))
    }

    /// Adds `login` to the browser's session. If it shows another user to be at the keyboard, that
    /// session is logged out, and a new one begins.
    pub async fn sign_in(
        cx: &Cx<'_>,
        rp: &Rp,
        current: Option<Self>,
        login: &Login,
    ) -> Result<Self> {
        let mut continued = None;
        if let Some(old) = current {
            if old.logins_for(cx, rp).any(|other| other.subject != login.subject) {
                logout::end_session(cx, old.id, None, "another user signed in").await?;
            } else {
                continued = Self::add_login(cx, old.id, login).await?;
            }
        }
        let session = match continued {
            Some(session) => session,
            None => {
                let session = Self {
                    id: cx.new_id()?,
                    secret: cx.new_id()?,
                    expires: login.at + cx.config.session_lifetime,
                    logins: vec![login.clone()],
                    participants: Vec::new(),
                    longest_grant_secs: 0,
                };
                cx.insert(key(session.id), &session).await?;
                session
            }
        };
        let cookie = cx.seal(Purpose::SessionCookie, b"", &session.id.join(&session.secret.0))?;
        cx.set_cookie(COOKIE, &cookie, Keep::UntilClosedCrossSite);
        Ok(session)
    }

    async fn add_login(cx: &Cx<'_>, id: Id, login: &Login) -> Result<Option<Self>> {
        let secret = cx.new_id()?;
        cx.update(key(id), |session: Option<Self>, _| {
            let Some(mut session) = session else {
                return Ok((Change::Keep, None));
            };
            session.secret = secret;
            session.expires = login.at + cx.config.session_lifetime;
            session.logins.retain(|old| old.authenticator != login.authenticator);
            session.logins.insert(0, login.clone());
            Ok((Change::Put(session.clone()), Some(session)))
        })
        .await
    }

    /// The logins whose authenticator is on offer to `rp`.
    pub fn logins_for<'s>(&'s self, cx: &'s Cx, rp: &'s Rp) -> impl Iterator<Item = &'s Login> {
        let offered =
            |login: &&Login| cx.config.offered_to(rp).any(|one| one.id == login.authenticator);
        self.logins.iter().filter(offered)
    }

    pub fn sub_at(&self, rp: &Rp) -> Option<&str> {
        let participant = self.participants.iter().find(|one| one.client_id == rp.id);
        participant.map(|one| &*one.sub)
    }

    /// Notes that `rp` now has this user. Only the first time writes.
    pub async fn join(&self, cx: &Cx<'_>, rp: &Rp, sub: &str) -> Result<()> {
        let lifetime = whole_secs(rp.longest_grant());
        let has_joined = |session: &Self| {
            session.sub_at(rp) == Some(sub) && session.longest_grant_secs >= lifetime
        };
        if has_joined(self) {
            return Ok(());
        }
        cx.update(key(self.id), |session: Option<Self>, _| {
            let mut session =
                session.ok_or_else(|| Code::LoginRequired.with("the session has just ended"))?;
            if has_joined(&session) {
                return Ok((Change::Keep, ()));
            }
            session.longest_grant_secs = session.longest_grant_secs.max(lifetime);
            session.participants.retain(|one| one.client_id != rp.id);
            session
                .participants
                .push(Participant { client_id: rp.id.clone(), sub: sub.to_owned() });
            Ok((Change::Put(session), ()))
        })
        .await
    }

    pub fn clear_cookie(cx: &Cx) {
        cx.clear_cookie(COOKIE);
    }
}
