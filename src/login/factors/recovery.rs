//! Making a user's recovery codes.
//!
//! Ten codes are ten calls to the pipe, and any of them may fail, or run beside those of a second
//! click. So a set is drawn once, as a seed in the store, and whoever takes it up saves the same
//! entries. The seed stays until a page has shown the codes.

use std::time::Duration;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use super::codes::{RECOVERY_LETTERS, digest};
use super::enrolled::{EnrolledFactors, Factor, FactorKind};
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::oauth::sessions::Login;
use crate::runtime::browser::DOUBLE_CLICK;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const CODES: u8 = 10;
/// How long a set that no page has shown waits for its user's next sign-in.
const WAITS_FOR: Duration = Duration::from_secs(400 * 86_400);

/// The latest set of one user's codes, while it is being made and for a moment after.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeSet {
    subject: String,
    /// The page whose post is to show it.
    page: Id,
    seed: Id,
    is_shown: bool,
    expires: Timestamp,
}

impl Record for CodeSet {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.subject.clone()))
    }
}

impl CodeSet {
    /// A new set, unless another post of `page` has drawn one.
    pub async fn draw(cx: &Cx<'_>, subject: &str, page: Id) -> Result<Self> {
        let (seed, expires) = (cx.new_id()?, cx.now() + WAITS_FOR);
        let new = Self { subject: subject.to_owned(), page, seed, is_shown: false, expires };
        let draw = |set: Option<Self>| set.is_none_or(|set| set.page != page).then(|| new.clone());
        Ok(change(cx, subject, &draw).await?.unwrap_or(new))
    }

    /// The set that a post of `page` is to show: its own or, if it `may_adopt`, one that a failure
    /// has kept from the user.
    pub async fn due(
        cx: &Cx<'_>,
        subject: &str,
        page: Id,
        may_adopt: bool,
    ) -> Result<Option<Self>> {
        let adopt = |set: Option<Self>| {
            let unshown = set.filter(|set| may_adopt && !set.is_shown && set.page != page);
            unshown.map(|set| Self { page, ..set })
        };
        Ok(change(cx, subject, &adopt).await?.filter(|set| set.page == page))
    }

    /// Makes these the user's only codes, and returns them to be shown.
    pub async fn save(
        &self,
        cx: &Cx<'_>,
        enrolled: &EnrolledFactors<'_>,
        login: &Login,
    ) -> Result<Vec<String>> {
        let (mut ids, mut shown) = (Vec::new(), Vec::new());
        for index in 0..CODES {
            let derive = |label: &[u8]| Id::derive(&[&self.seed.0, label, &[index]]);
            let mut letters = BASE32_NOPAD.encode(&derive(b"code").0).to_ascii_lowercase();
            letters.truncate(RECOVERY_LETTERS);
            let kind = FactorKind::RecoveryCode(digest(&letters));
            let factor = Factor::new(cx, login, derive(b"entry"), kind);
            // One that has been used since the first click stays used.
            if enrolled.find(&factor.id).is_some() || enrolled.save(&factor).await? {
                let groups = letters.as_bytes().chunks(4).map(String::from_utf8_lossy);
                shown.push(Vec::from_iter(groups).join("-"));
            }
            ids.push(factor.id);
        }
        // Last, so that a failure until here leaves the user the codes that they have.
        let old = enrolled.recovery_codes().filter(|code| !ids.contains(&code.id));
        enrolled.remove(&Vec::from_iter(old.map(|code| &*code.id))).await?;
        Ok(shown)
    }

    /// The last step before the page with the codes goes out.
    pub async fn note_shown(&self, cx: &Cx<'_>) -> Result<()> {
        let expires = cx.now() + DOUBLE_CLICK;
        let note = |set: Option<Self>| {
            let own = set.filter(|set| set.seed == self.seed && !set.is_shown);
            own.map(|set| Self { is_shown: true, expires, ..set })
        };
        change(cx, &self.subject, &note).await.map(drop)
    }
}

/// Stores what `new` makes of the user's set, if anything. Gives the set as it then is.
async fn change(
    cx: &Cx<'_>,
    subject: &str,
    new: &dyn Fn(Option<CodeSet>) -> Option<CodeSet>,
) -> Result<Option<CodeSet>> {
    let key = Key::new(RecordKind::SecondStep, &[b"recovery codes", subject.as_bytes()]);
    records::update(cx, key, |old: Option<CodeSet>, _| {
        Ok(new(old.clone())
            .map_or((Change::Keep, old), |new| (Change::Put(new.clone()), Some(new))))
    })
    .await
}
