//! Cutting a user off: one write that ends all that they have been given so far.
//!
//! A sign-in notes the user's latest cut-off, and its session and grants carry that note. They hold
//! while there is no later one. So no list of them is needed, and no two clocks have to agree.
//!
//! Checking must not cost a round trip of its own. The id of a session or a grant therefore hints at
//! where its user's cut-off is stored, and the two are fetched together.
//!
//! A cut-off is kept for longer than a sealing secret may be. So its record's expiry, which is not
//! sealed, is a fixed time after the cut-off, and says when that was once the record no longer opens.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::crypto::sha256;
use crate::base::encoding::is_default;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record, Revision};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// How long a cut-off is kept at least. Tokens may have been given longer lives than today's, and
/// those of a provider that this one has replaced have no known end.
const KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);

/// For replicas whose clocks are ahead.
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

/// Picks the record that has a user's cut-off. Few users share one.
type Shard = [u8; 3];

/// The time of a user's latest cut-off, as a sign-in found it. Zero if there had been none.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CutOff(Timestamp);

/// A user and their note, for a token that has no grant to keep those in.
#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub subject: String,
    pub cut_off: CutOff,
}

/// The cut-offs at one [`Shard`].
#[derive(Default, Serialize, Deserialize)]
struct CutOffs {
    /// By a digest of the subject.
    users: Vec<(Id, CutOff)>,
    /// Counts for everyone here. It stands for the `users` of a record that no longer opened.
    #[serde(default, skip_serializing_if = "is_default")]
    everyone: CutOff,
    expires: Timestamp,
}

impl Record for CutOffs {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        None
    }
}

impl CutOff {
    /// The note for something of which only the time that it was made is known.
    pub fn at(made: Timestamp) -> Self {
        Self(made)
    }

    /// The latest of `subject`.
    pub async fn of(cx: &Cx<'_>, subject: &str) -> Result<Self> {
        let user = digest(subject);
        let (record, revision) = records::read(cx, key_at(shard_of(user))).await?;
        Ok(CutOffs::found(cx, record, revision).latest(user))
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
    /// What the store has. A record that no sealing secret opens still says that someone here was cut
    /// off, and when. That counts for the few users who share the shard, who can all sign in again.
    fn found(cx: &Cx, record: Option<Self>, revision: Revision) -> Self {
        let unopened = |expires| Self { users: Vec::new(), everyone: dated(cx, expires), expires };
        record.or_else(|| revision.expires().map(unopened)).unwrap_or_default()
    }

    fn latest(&self, user: Id) -> CutOff {
        // An entry is never older than `everyone`.
        self.users.iter().find(|(own, _)| *own == user).map_or(self.everyone, |(_, at)| *at)
    }
}

/// Ends every session, code and token of `subject`.
pub async fn cut_off(cx: &Cx<'_>, subject: &str) -> Result<()> {
    let user = digest(subject);
    records::update(cx, key(subject), |record, revision| {
        let mut record = CutOffs::found(cx, record, revision);
        let CutOff(earlier) = record.latest(user);
        // Later than the last one, even on a replica whose clock is behind.
        let at = cx.now().max(earlier + Duration::from_millis(1));
        record.users.retain(|(own, _)| *own != user);
        record.users.push((user, CutOff(at)));
        record.expires = record.expires.max(at + kept_for(cx));
        Ok((Change::Put(record), ()))
    })
    .await
}

fn kept_for(cx: &Cx) -> Duration {
    KEPT_FOR.max(cx.config.session_lifetime + cx.config.longest_grant)
}

/// When the latest cut-off was made, of a record that `expires` then.
///
/// It must not lie ahead, or no one could sign in. It would if lifetimes of over 400 days have been
/// shortened since. The time is then unknown, and the start of today is the safe guess.
fn dated(cx: &Cx, expires: Timestamp) -> CutOff {
    let now = cx.now();
    let mut guesses = [KEPT_FOR, kept_for(cx)].into_iter().map(|kept| expires.minus(kept));
    let past = guesses.find(|&at| Timestamp::default() < at && at <= now + CLOCK_MARGIN);
    CutOff(past.unwrap_or(Timestamp::from_secs(now.secs() - now.secs() % 86_400)))
}

/// Where the cut-off of `subject` is stored.
pub fn key(subject: &str) -> Key {
    key_at(shard_of(digest(subject)))
}

/// A new id for a session or a grant of `subject`. Its last 104 bits are random.
pub fn new_id(cx: &Cx, subject: &str) -> Result<Id> {
    let id = cx.new_id()?;

    let Id([_, _, _, rest @ ..]) = id;
    Ok(Id::from_bytes(&[&masked(cx, shard_of(digest(subject)), id)[..], &rest].concat())
        .unwrap_or(id))
}

/// The likely [`key`] of the user whose session or grant `id` is. It is wrong for an id of version
/// 0.1, or of another first sealing secret, and that only costs a round trip.
pub fn hinted_key(cx: &Cx, id: Id) -> Key {
    key_at(masked(cx, shard_of(id), id))
}

/// Applications see these ids, and must not be able to link a user's sessions by them.
fn masked(cx: &Cx, [a, b, c]: Shard, Id([_, _, _, rest @ ..]): Id) -> Shard {
    let [x, y, z, ..] = cx.config.sealer.fingerprint(&[b"hint", &rest]).to_be_bytes();
    [a ^ x, b ^ y, c ^ z]
}

fn digest(subject: &str) -> Id {
    Id(sha256(subject).first_chunk().copied().unwrap_or_default())
}

fn shard_of(Id([a, b, c, ..]): Id) -> Shard {
    [a, b, c]
}

fn key_at(shard: Shard) -> Key {
    Key::new(RecordKind::CutOffs, &[&shard])
}
