//! The list of a session's grants that have refresh tokens.
//!
//! These outlast the session by weeks. The list lets a logout, however late, tell their applications,
//! free their room in the store, and have the pipes forget their tokens.

use serde::{Deserialize, Serialize};

use super::grants::{self, Grant, GrantRecord};
use super::sessions::Participant;
use super::validity::{Checks, Credential, why_invalid};
use super::{clients, external};
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// One session's grants that have refresh tokens, by application.
#[derive(Serialize, Deserialize)]
pub struct SessionGrants {
    /// The user of its first grant, whose share it takes.
    subject: String,
    applications: Vec<Application>,
}

#[derive(Serialize, Deserialize)]
struct Application {
    participant: Participant,
    /// Each with the end of its record, the oldest first.
    grants: Vec<(Id, Timestamp)>,
}

impl Record for SessionGrants {
    fn expires(&self) -> Timestamp {
        self.grants().map(|(_, (_, expires))| expires).max().unwrap_or_default()
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.subject.clone()))
    }
}

fn key(session: Id) -> Key {
    Key::new(RecordKind::SessionGrants, &[&session.0])
}

impl SessionGrants {
    pub async fn read(cx: &Cx<'_>, session: Id) -> Result<Option<Self>> {
        Ok(records::read(cx, key(session)).await?.0)
    }

    /// Lists a grant under its session, if it has one.
    ///
    /// Call this before checking for a logout: then either the check sees the logout, or the logout
    /// sees the grant. A full list ends the oldest grant of the application that has most, since an
    /// application which asks again and again has long let go of that one.
    pub async fn add(cx: &Cx<'_>, id: Id, grant: &Grant, expires: Timestamp) -> Result<()> {
        let Some(sid) = grant.sid() else { return Ok(()) };
        let (client_id, sub) = (grant.client_id.clone(), grant.sub().to_owned());
        let participant = Participant { client_id, sub, subject: None, ordinal: sid.ordinal };
        let add = |list: Option<Self>, _| {
            let empty = || Self { subject: grant.subject.clone(), applications: Vec::new() };
            let mut list = list.unwrap_or_else(empty);
            if list.grants().any(|(_, (listed, _))| listed == id) {
                return Ok((Change::Keep, None));
            }
            list.retain(|(_, expires)| cx.now() < expires);
            let evicted = list.make_room();
            match list.applications.iter_mut().find(|one| one.participant == participant) {
                Some(application) => application.grants.push((id, expires)),
                None => list.applications.push(Application {
                    participant: participant.clone(),
                    grants: vec![(id, expires)],
                }),
            }
            Ok((Change::Put(list), evicted))
        };
        if let Some((client_id, oldest)) = records::update(cx, key(sid.session), add).await?
            && let Some(rp) = clients::known(cx, &client_id)
        {
            let reason = "the session has too many grants, and this was the oldest";
            let record = grants::revoke(cx, rp, oldest, reason).await?;
            external::withdraw(cx, rp, record.and_then(|record| record.external_token)).await;
        }
        Ok(())
    }

    pub fn participants(&self) -> impl Iterator<Item = &Participant> {
        self.applications.iter().map(|application| &application.participant)
    }

    /// Removes the grants that a logout of `session` or a cut-off has ended. Stops at the first failure.
    pub async fn clear_away(&self, cx: &Cx<'_>, session: Id) -> Result<()> {
        let mut gone = Vec::new();
        for (client_id, (id, _)) in self.grants() {
            if let Some(rp) = clients::known(cx, client_id)
                && clear_away_one(cx, rp, id).await?
            {
                gone.push(id);
            }
        }
        records::update(cx, key(session), |list: Option<Self>, _| {
            let Some(mut list) = list.filter(|_| !gone.is_empty()) else {
                return Ok((Change::Keep, ()));
            };
            list.retain(|(id, _)| !gone.contains(&id));
            Ok((if list.applications.is_empty() { Change::Delete } else { Change::Put(list) }, ()))
        })
        .await
    }

    /// Each grant, with its `client_id`.
    fn grants(&self) -> impl Iterator<Item = (&str, (Id, Timestamp))> {
        self.applications.iter().flat_map(|Application { participant, grants }| {
            grants.iter().map(|&grant| (&*participant.client_id, grant))
        })
    }

    fn retain(&mut self, keep: impl Fn((Id, Timestamp)) -> bool) {
        self.applications.retain_mut(|application| {
            application.grants.retain(|&grant| keep(grant));
            !application.grants.is_empty()
        });
    }

    /// Takes one grant off a full list, and gives it with its `client_id`.
    fn make_room(&mut self) -> Option<(String, Id)> {
        if self.grants().count() < limits::SESSION_GRANTS {
            return None;
        }
        let largest = self.applications.iter().max_by_key(|one| one.grants.len())?;
        let (client_id, &(oldest, _)) =
            (largest.participant.client_id.clone(), largest.grants.first()?);
        self.retain(|(id, _)| id != oldest);
        Some((client_id, oldest))
    }
}

/// Says whether the grant is gone.
async fn clear_away_one(cx: &Cx<'_>, rp: &Rp, id: Id) -> Result<bool> {
    let (Some(record), _) = records::read::<GrantRecord>(cx, grants::key(id)).await? else {
        return Ok(true);
    };
    if record.grant.outlives_logout(rp)
        && why_invalid(cx, rp, Credential::Grant(&record.grant), Checks::User).await?.is_none()
    {
        return Ok(false);
    }
    // The pipe first: while it is down the record stays, and with it the token to tell it of.
    if let Some(token) = &record.external_token {
        external::revoke(cx, rp, token).await?;
    }
    let latest = grants::end(cx, rp, id).await?.and_then(|latest| latest.external_token);
    external::withdraw(
        cx,
        rp,
        latest.filter(|latest| Some(latest) != record.external_token.as_ref()),
    )
    .await;
    Ok(true)
}
