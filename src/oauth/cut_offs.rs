//! Cutting a user off: one write that ends all that they have been given so far.
//!
//! A sign-in notes the user's latest cut-off, and its session and grants carry that note. They hold
//! while there is no later one. So no list of them is needed, and no two clocks have to agree.
//!
//! Checking must not cost a round trip of its own. The id of a session or a grant therefore hints at
//! where its user's cut-off is stored, and the two are fetched together.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::codec::sha256;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, Payer, RecordKind};

/// How long a cut-off is kept at least. Tokens may have been given longer lives than today's, and
/// those of a provider that this one has replaced have no known end.
const KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);

/// Picks the record that has a user's cut-off. Few users share one.
type Place = [u8; 3];

/// The time of a user's latest cut-off, as a sign-in found it. Zero if there had been none.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CutOff(Timestamp);

/// The cut-offs at one [`Place`].
#[derive(Default, Serialize, Deserialize)]
struct CutOffs {
    /// By a digest of the subject.
    users: Vec<(Id, CutOff)>,
    expires: Timestamp,
}

impl Record for CutOffs {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn payer(&self) -> Option<Payer> {
        None
    }
}

impl CutOff {
    /// The latest of `subject`.
    pub async fn of(cx: &Cx<'_>, subject: &str) -> Result<Self> {
        let user = digest(subject);
        let (record, _) = records::read::<CutOffs>(cx, key_at(place_of(user))).await?;
        Ok(record.map(|record| record.latest(user)).unwrap_or_default())
    }

    /// The note for a user who proved who they are at `proved`, or `None` if they have been cut off
    /// since. Without this, a sign-in that was under way at the time would survive.
    pub async fn for_sign_in(
        cx: &Cx<'_>,
        subject: &str,
        proved: Timestamp,
    ) -> Result<Option<Self>> {
        Ok(Some(Self::of(cx, subject).await?).filter(|latest| latest.0 <= proved))
    }

    /// Whether `subject` has been cut off since this was noted.
    pub async fn is_outdated(self, cx: &Cx<'_>, subject: &str) -> Result<bool> {
        Ok(self < Self::of(cx, subject).await?)
    }
}

impl CutOffs {
    fn latest(&self, user: Id) -> CutOff {
        self.users.iter().find(|(own, _)| *own == user).map(|(_, at)| *at).unwrap_or_default()
    }
}

/// Ends every session, code and token of `subject`.
pub async fn cut_off(cx: &Cx<'_>, subject: &str) -> Result<()> {
    let user = digest(subject);
    records::update(cx, key(subject), |record: Option<CutOffs>, _| {
        let mut record = record.unwrap_or_default();
        let CutOff(earlier) = record.latest(user);
        record.users.retain(|(own, _)| *own != user);
        // Later than the last one, even on a replica whose clock is behind.
        record.users.push((user, CutOff(cx.now().max(earlier + Duration::from_millis(1)))));
        let needed = KEPT_FOR.max(cx.config.session_lifetime + cx.config.longest_grant);
        record.expires = record.expires.max(cx.now() + needed);
        Ok((Change::Put(record), ()))
    })
    .await
}

/// Where the cut-off of `subject` is stored.
pub fn key(subject: &str) -> Key {
    key_at(place_of(digest(subject)))
}

/// A new id for a session or a grant of `subject`. Its last 104 bits are random.
pub fn new_id(cx: &Cx, subject: &str) -> Result<Id> {
    let id = cx.new_id()?;
    if cx.runtime.store.is_in_process() {
        return Ok(id);
    }
    let Id([_, _, _, rest @ ..]) = id;
    Ok(Id::from_bytes(&[&masked(cx, place_of(digest(subject)), id)[..], &rest].concat())
        .unwrap_or(id))
}

/// The likely [`key`] of the user whose session or grant `id` is. It is wrong for an id of version
/// 0.1, or of another first sealing secret, and that only costs a round trip.
pub fn hinted_key(cx: &Cx, id: Id) -> Key {
    key_at(masked(cx, place_of(id), id))
}

/// Applications see these ids, and must not be able to link a user's sessions by them.
fn masked(cx: &Cx, [a, b, c]: Place, Id([_, _, _, rest @ ..]): Id) -> Place {
    let [x, y, z, ..] = cx.config.sealer.fingerprint(&[b"hint", &rest]).to_be_bytes();
    [a ^ x, b ^ y, c ^ z]
}

fn digest(subject: &str) -> Id {
    Id(sha256(subject).first_chunk().copied().unwrap_or_default())
}

fn place_of(Id([a, b, c, ..]): Id) -> Place {
    [a, b, c]
}

fn key_at(place: Place) -> Key {
    Key::new(RecordKind::CutOffs, &[&place])
}
