//! What users type: one-time codes from an app, and recovery codes.

use std::time::Duration;

use data_encoding::BASE32_NOPAD;

use super::vault::{Factor, Kind, Vault};
use crate::base::codec::{base64url, sha256};
use crate::base::error::Result;
use crate::base::secret::same;
use crate::base::time::Timestamp;
use crate::base::totp::Totp;
use crate::login::throttle::{Guess, Wait};
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::{Key, Payer, RecordKind};

const RECOVERY_CODES: usize = 10;
/// Of five bits each.
const RECOVERY_LETTERS: usize = 12;
/// How long the store vouches that a recovery code is used, in case the pipe's copies lag behind.
const RECOVERY_MARK: Duration = Duration::from_secs(86_400);
/// For replicas whose clocks differ.
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

/// What came of a typed code.
pub enum Typed<'v> {
    Right(&'v Factor),
    Wrong,
    Throttled(Duration),
}

/// Checks `typed` against all of the user's apps and recovery codes, and uses it up.
pub async fn check<'v>(cx: &Cx<'_>, vault: &'v Vault<'_>, typed: &str) -> Result<Typed<'v>> {
    let code = plain(typed);
    let guess = match Guess::factor(cx, vault.subject, &code).await? {
        Ok(guess) => guess,
        Err(Wait(wait)) => return Ok(Typed::Throttled(wait)),
    };
    let found = find(cx, vault, &code).await;
    if matches!(found, Ok(None)) {
        guess.was_wrong(cx).await?
    } else {
        guess.refund(cx).await?
    }
    Ok(found?.map_or(Typed::Wrong, Typed::Right))
}

/// Whether `typed` is the present code of `totp`, and has not been used. It is then used up.
pub async fn spend_totp(cx: &Cx<'_>, subject: &str, totp: Totp, typed: &str) -> Result<bool> {
    let Some(step) = totp.step_of(&plain(typed), cx.now()) else { return Ok(false) };
    spend(cx, subject, &[&totp.0, &step.0.to_be_bytes()], step.end() + CLOCK_MARGIN).await
}

/// Gives the user a new set of recovery codes, in place of any earlier. They are returned to be shown.
pub async fn renew_recovery(cx: &Cx<'_>, vault: &Vault<'_>, by: &str) -> Result<Vec<String>> {
    let mut shown = Vec::new();
    for _ in 0..RECOVERY_CODES {
        let letters = BASE32_NOPAD.encode(&cx.new_id()?.0).to_ascii_lowercase();
        let groups: Vec<_> = letters
            .as_bytes()
            .chunks(4)
            .take(RECOVERY_LETTERS / 4)
            .map(String::from_utf8_lossy)
            .collect();
        let kind = Kind::RecoveryCode(digest(&groups.concat()));
        vault
            .save(&Factor {
                id: cx.new_id()?.text(),
                name: String::new(),
                added: cx.now(),
                by: by.to_owned(),
                kind,
            })
            .await?;
        shown.push(groups.join("-"));
    }
    // Last, so that a failure leaves the user the codes that they have.
    for old in vault.recovery_codes() {
        vault.delete(&old.id).await?;
    }
    Ok(shown)
}

async fn find<'v>(cx: &Cx<'_>, vault: &'v Vault<'_>, code: &str) -> Result<Option<&'v Factor>> {
    for factor in &vault.factors {
        let is_right = match &factor.kind {
            Kind::Totp(totp) => spend_totp(cx, vault.subject, *totp, code).await?,
            Kind::RecoveryCode(own) if same(own, digest(code)) => {
                // The pipe first, since only its word outlasts the store. The mark settles a race.
                vault.delete(&factor.id).await?;
                spend(cx, vault.subject, &[own.as_bytes()], cx.now() + RECOVERY_MARK).await?
            }
            _ => false,
        };
        if is_right {
            return Ok(Some(factor));
        }
    }
    Ok(None)
}

/// Says whether this is the first use, on any replica, of what `parts` name.
pub(super) async fn spend(
    cx: &Cx<'_>,
    subject: &str,
    parts: &[&[u8]],
    until: Timestamp,
) -> Result<bool> {
    records::mark(
        cx,
        Key::new(RecordKind::UsedFactor, parts),
        until,
        Payer::User(subject.to_owned()),
    )
    .await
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

fn digest(code: &str) -> String {
    base64url(sha256(code))
}
