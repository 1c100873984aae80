//! The self-registered clients at which pipes keep a user's refresh tokens.
//!
//! At a cut-off, the revoke pipe is told of the user once for each client. No configuration names
//! these clients, and an offline grant that pipes keep has no other record, so they are listed here.

use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::http::Params;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input};
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind, StoreError};

/// A client may register anew at every start, so the list needs a bound.
const MOST_CLIENTS: usize = 100;

#[derive(Serialize, Deserialize)]
struct UserClients {
    /// The user, whose share it takes.
    subject: String,
    /// Each `client_id` with the end of its last token, the least recently authorized first.
    clients: Vec<(String, Timestamp)>,
}

impl Record for UserClients {
    fn expires(&self) -> Timestamp {
        self.clients.iter().map(|(_, until)| *until).max().unwrap_or_default()
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.subject.clone()))
    }
}

/// Where the list of `subject` is stored, if `rp` belongs on it.
pub fn key(rp: &Rp, subject: &str) -> Option<Key> {
    (rp.self_registered.is_some() && rp.pipes.resolve.is_some()).then(|| key_of(subject))
}

fn key_of(subject: &str) -> Key {
    Key::new(RecordKind::UserClients, &[subject.as_bytes()])
}

/// Notes that pipes have a token of `subject` at `rp`, which lasts `until` then. On a full list, the
/// user's tokens at the oldest client end.
///
/// Check for a cut-off after this: then either the check sees the cut-off, or the cut-off sees the
/// client. It always writes, so that the list is sealed with a secret as new as any grant's on it.
pub async fn add(cx: &Cx<'_>, rp: &Rp, subject: &str, until: Timestamp) -> Result<()> {
    let Some(key) = key(rp, subject) else { return Ok(()) };
    let mut evicted: Option<String> = None;
    for _ in 0..limits::WRITE_RACES {
        let add = |list: Option<UserClients>, _| {
            let mut clients = list.map(|list| list.clients).unwrap_or_default();
            let earlier = clients.iter().find(|(id, _)| *id == rp.id).map(|(_, until)| *until);
            clients.retain(|(id, until)| {
                *id != rp.id && Some(id) != evicted.as_ref() && cx.now() < *until
            });
            if let Some((oldest, _)) = clients.first().filter(|_| clients.len() >= MOST_CLIENTS) {
                return Ok((Change::Keep, Some(oldest.clone())));
            }
            clients.push((rp.id.clone(), until.max(earlier.unwrap_or_default())));
            Ok((Change::Put(UserClients { subject: subject.to_owned(), clients }), None))
        };
        let Some(oldest) = records::update(cx, key, add).await? else { return Ok(()) };
        // The pipe first, or a cut-off could miss the tokens of a client that is off the list.
        tell(cx, rp, &oldest, subject).await?;
        evicted = Some(oldest);
    }
    Err(StoreError::Contended("a user's list of clients").into())
}

/// Whether the list needs [`add`] for such a token, as it does once the store has been lost.
pub async fn lacks(cx: &Cx<'_>, rp: &Rp, subject: &str, until: Timestamp) -> Result<bool> {
    let Some(key) = key(rp, subject) else { return Ok(false) };
    let (list, _) = records::read::<UserClients>(cx, key).await?;
    let mut clients = list.iter().flat_map(|list| &list.clients);
    Ok(!clients.any(|(id, own)| *id == rp.id && until <= *own))
}

/// Has every revoke pipe forget all tokens of `subject`, since it alone knows of some. They are dead
/// already, but would come back with the loss of the store.
///
/// One pipe's failure does not keep the others from being told. The first is returned.
pub async fn withdraw_all(cx: &Cx<'_>, subject: &str) -> Result<()> {
    let mut outcome = Ok(());
    for rp in cx.config.rps.values() {
        outcome = outcome.and(tell(cx, rp, &rp.id, subject).await);
    }
    let defaults = cx.config.registration.as_ref().map(|registration| &registration.defaults);
    let Some(defaults) = defaults.filter(|rp| rp.pipes.resolve.is_some()) else { return outcome };
    let tell_of_each = async {
        // The empty `client_id` stands for them all, and so also for any that a lost store had listed.
        tell(cx, defaults, "", subject).await?;
        let (list, _) = records::read::<UserClients>(cx, key_of(subject)).await?;
        for (client_id, _) in list.iter().flat_map(|list| &list.clients) {
            tell(cx, defaults, client_id, subject).await?;
        }
        Ok(())
    };
    outcome.and(tell_of_each.await)
}

/// Has `rp`'s revoke pipe delete the user's tokens at `client_id`. A refusal means that it has none.
async fn tell(cx: &Cx<'_>, rp: &Rp, client_id: &str, subject: &str) -> Result<()> {
    let Some(pipe) = rp.pipes.revoke.as_ref().filter(|_| rp.pipes.resolve.is_some()) else {
        return Ok(());
    };
    let params = Params::default();
    let input = Input::new(rp, &params).with("client_id", client_id).with("subject", subject);
    Box::pin(pipes::call(cx, pipe, input)).await.map(drop)
}
