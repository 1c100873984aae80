//! Finding sessions with no cookie: by their user, or by what an upstream calls that user or session.

use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// What sessions are listed under.
#[derive(Clone, Copy)]
pub enum SessionIndex<'a> {
    Subject(&'a str),
    Upstream(UpstreamName<'a>),
    /// The ids that are reserved for an upstream's sign-ins which wait for a second factor. Those may
    /// never be finished, so they must not push sessions out of the other list.
    Reserved(UpstreamName<'a>),
}

/// What an upstream calls a user or a session: the `value` of its `sub` or `sid` claim.
#[derive(Clone, Copy)]
pub struct UpstreamName<'a> {
    pub authenticator: &'a str,
    pub claim: &'static str,
    pub value: &'a str,
}

#[derive(Serialize, Deserialize)]
struct SessionList {
    /// The user whose share it takes.
    subject: String,
    /// Each with the end of the last token that can come of it, the oldest first.
    sessions: Vec<(Id, Timestamp)>,
}

impl Record for SessionList {
    fn expires(&self) -> Timestamp {
        self.sessions.iter().map(|(_, until)| *until).max().unwrap_or_default()
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.subject.clone()))
    }
}

impl SessionIndex<'_> {
    pub fn key(self) -> Key {
        let parts: &[&[u8]] = match self {
            Self::Subject(subject) => &[subject.as_bytes()],
            Self::Upstream(UpstreamName { authenticator, claim, value }) => {
                &[authenticator, claim, value].map(str::as_bytes)
            }
            Self::Reserved(UpstreamName { authenticator, claim, value }) => {
                &[authenticator, claim, value, "reserved"].map(str::as_bytes)
            }
        };
        Key::new(RecordKind::SessionList, parts)
    }

    /// Lists a session of `subject` under this name. A full list forgets its oldest.
    pub async fn add(
        self,
        cx: &Cx<'_>,
        subject: &str,
        session: Id,
        until: Timestamp,
    ) -> Result<()> {
        records::update(cx, self.key(), |list: Option<SessionList>, _| {
            let mut list = list.unwrap_or_else(|| SessionList {
                subject: subject.to_owned(),
                sessions: Vec::new(),
            });
            list.sessions.retain(|&(id, until)| id != session && cx.now() < until);
            list.sessions
                .drain(..(list.sessions.len() + 1).saturating_sub(limits::LISTED_SESSIONS));
            list.sessions.push((session, until));
            Ok((Change::Put(list), ()))
        })
        .await
    }

    /// The sessions under this name. Some may have ended.
    pub async fn sessions(self, cx: &Cx<'_>) -> Result<Vec<Id>> {
        self.sessions_until(cx, Timestamp::default()).await
    }

    /// Those of them that are listed until `earliest`, or for longer.
    pub(super) async fn sessions_until(self, cx: &Cx<'_>, earliest: Timestamp) -> Result<Vec<Id>> {
        let (list, _) = records::read::<SessionList>(cx, self.key()).await?;
        let all = list.into_iter().flat_map(|list| list.sessions);
        Ok(all.filter(|&(_, until)| until >= earliest).map(|(id, _)| id).collect())
    }
}
