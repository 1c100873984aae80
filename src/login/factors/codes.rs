//! What users type: one-time codes from an app, and recovery codes.
//!
//! A code is used up by a page, and not by one post of it. After a double click the browser shows
//! only the second answer, and the first request may have stopped at any point.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::enrolled::{EnrolledFactors, FactorKind};
use super::error::FactorError;
use crate::base::crypto::{Totp, same, sha256};
use crate::base::encoding::base64url;
use crate::base::error::CheckError::{self, Refused};
use crate::base::error::{Result, require};
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::login::throttle::{Guess, Wait};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Record, Revision};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// Of five bits each.
pub(super) const RECOVERY_LETTERS: usize = 12;
/// How long the store vouches that a recovery code is used, in case the pipe's copies lag behind.
const RECOVERY_MARK: Duration = Duration::from_secs(86_400);
/// For replicas whose clocks differ.
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

/// Something that works once, and the page that has used it. Version 0.2 has a mark in its place.
#[derive(Serialize, Deserialize)]
struct Used {
    page: Id,
    expires: Timestamp,
    #[serde(skip)]
    subject: String,
}

impl Record for Used {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.subject.clone()))
    }
}

/// Checks `typed` against all of the user's apps and recovery codes, and uses it up for `page`.
pub async fn check(
    cx: &Cx<'_>,
    enrolled: &EnrolledFactors<'_>,
    typed: &str,
    page: Id,
) -> Result<(), CheckError<FactorError>> {
    let code = plain(typed);
    let verdict = |is_right| require(is_right, Refused(FactorError::WrongCode));
    // Sixty bits need no throttle. With one, whoever has the password could shut this way in too.
    if code.len() == RECOVERY_LETTERS {
        return verdict(spend_recovery(cx, enrolled, &code, page).await?);
    }
    // Six digits are soon guessed (RFC 4226 §7.3).
    let guesses = Guess::one_time_code(cx, enrolled.subject, &code).await;
    let guesses = guesses.map_err(|error| error.map(|Wait(wait)| FactorError::Throttled(wait)))?;
    let mut is_right = Ok(false);
    for factor in &enrolled.factors {
        if let (FactorKind::Totp(totp), Ok(false)) = (&factor.kind, &is_right) {
            is_right = spend_totp(cx, enrolled.subject, *totp, &code, page).await;
        }
    }
    for guess in guesses {
        if matches!(is_right, Ok(false)) {
            guess.was_wrong(cx).await?
        } else {
            guess.refund(cx).await?
        }
    }
    verdict(is_right?)
}

/// Whether `typed` is the present code of `totp`, and no other page has used it. It is then used up.
pub async fn spend_totp(
    cx: &Cx<'_>,
    subject: &str,
    totp: Totp,
    typed: &str,
    page: Id,
) -> Result<bool> {
    let Some(step) = totp.step_of(&plain(typed), cx.now()) else { return Ok(false) };
    // Whoever looked over the user's shoulder must not get in with the same code (RFC 6238 §5.2).
    let key = used_key(&[&totp.0, &step.0.to_be_bytes()]);
    spend(cx, subject, key, page, step.end() + CLOCK_MARGIN).await
}

async fn spend_recovery(
    cx: &Cx<'_>,
    enrolled: &EnrolledFactors<'_>,
    code: &str,
    page: Id,
) -> Result<bool> {
    let digest = digest(code);
    let key = used_key(&[digest.as_bytes()]);
    let is_it =
        |kind: &FactorKind| matches!(kind, FactorKind::RecoveryCode(own) if same(own, &digest));
    let Some(factor) = enrolled.factors.iter().find(|factor| is_it(&factor.kind)) else {
        return is_spent_by(cx, key, page).await;
    };
    // The store settles a race, but only the pipe's word outlasts the store, so both must be told.
    let is_ours = spend(cx, enrolled.subject, key, page, cx.now() + RECOVERY_MARK).await?;
    enrolled.remove(&[&factor.id]).await?;
    Ok(is_ours)
}

/// Where the use of what `parts` name is noted.
pub(super) fn used_key(parts: &[&[u8]]) -> Key {
    Key::new(RecordKind::UsedFactor, parts)
}

/// Says whether `page` is the first to use `key`, on any replica.
pub(super) async fn spend(
    cx: &Cx<'_>,
    subject: &str,
    key: Key,
    page: Id,
    expires: Timestamp,
) -> Result<bool> {
    let used = Used { page, expires, subject: subject.to_owned() };
    Ok(records::put(cx, Revision::absent(key), &used).await? || is_spent_by(cx, key, page).await?)
}

pub(super) async fn is_spent_by(cx: &Cx<'_>, key: Key, page: Id) -> Result<bool> {
    Ok(records::read::<Used>(cx, key).await?.0.is_some_and(|used| used.page == page))
}

/// Apps show a code in groups, and people copy the gaps.
fn plain(typed: &str) -> String {
    typed
        .chars()
        .filter(|&c| !c.is_whitespace() && c != '-')
        .take(64)
        .map(|c| c.to_ascii_lowercase())
        .collect()
}

pub(super) fn digest(code: &str) -> String {
    base64url(sha256(code))
}
