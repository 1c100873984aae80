//! One user's factors, as the operator's pipe keeps them. The pipe sees only ids and sealed data.
//!
//! The pipe's `save` also adds, so one that crosses a removal would bring the entry back. A removal
//! is therefore noted in the store before the pipe hears of it, and a `save` looks for that note
//! afterwards: one of the two deletes last. If that request is cut short, the next listing does it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::crypto::{Purpose, Totp};
use crate::base::encoding::{Members, Object, base64url, from_base64url, to_json};
use crate::base::error::{Code, Error, Result};
use crate::base::host::{Host, Level};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::base::webauthn::Passkey;
use crate::config::{Factors, Rp};
use crate::oauth::sessions::Login;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input};
use crate::runtime::store::{Key, RecordKind};

/// The `amr` of a one-time code and of a recovery code (RFC 8176).
pub const CODE_AMR: &str = "otp";
/// What pipes are promised of an entry's `data`.
const DATA_BYTES: usize = 2048;
/// What sealing adds to an entry, and what a passkey's counter can.
const DATA_MARGIN: usize = 41 + 9;
/// How many of a user's removals are remembered, and for how long after the last.
const REMOVALS: usize = 64;
const REMOVALS_KEPT: Duration = Duration::from_secs(400 * 86_400);
const REMOVAL_BYTES: usize = 8;

/// What one entry's `data` holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Factor {
    /// Bound to the data by its seal, and not in it.
    #[serde(skip)]
    pub id: String,
    /// The user's name for it. It may be empty.
    pub name: String,
    pub added: Timestamp,
    /// The id of the authenticator that its user comes from.
    pub by: String,
    pub kind: FactorKind,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FactorKind {
    Passkey(Passkey),
    Totp(Totp),
    /// One code, by its digest. Each is an entry of its own, so that using it is one deletion.
    RecoveryCode(String),
}

/// What the pipe has of one user.
pub struct EnrolledFactors<'a> {
    cx: &'a Cx<'a>,
    pub settings: &'a Factors,
    rp: &'a Rp,
    pub subject: &'a str,
    pub factors: Vec<Factor>,
    /// The ids of the entries that do not decrypt. They count as factors that no one can show.
    pub unreadable: Vec<String>,
    /// Whatever else the pipe said of the user.
    pub properties: Object,
}

impl Factor {
    /// One with no name, which `login`'s user adds now.
    pub fn new(cx: &Cx, login: &Login, id: Id, kind: FactorKind) -> Self {
        let by = login.authenticator.clone();
        Self { id: id.text(), name: String::new(), added: cx.now(), by, kind }
    }

    /// Whether its `data` is within what a pipe has to keep, and will stay so.
    pub fn fits(&self) -> bool {
        to_json(self).len() + DATA_MARGIN <= DATA_BYTES / 4 * 3
    }
}

impl FactorKind {
    /// For audit events.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Passkey(_) => "passkey",
            Self::Totp(_) => "totp",
            Self::RecoveryCode(_) => "recovery_code",
        }
    }

    /// Its value in the `amr` claim (RFC 8176).
    pub fn amr(&self) -> &'static str {
        match self {
            Self::Passkey(passkey) if passkey.is_syncable => "swk",
            Self::Passkey(_) => "hwk",
            Self::Totp(_) | Self::RecoveryCode(_) => CODE_AMR,
        }
    }

    pub fn is_recovery_code(&self) -> bool {
        matches!(self, Self::RecoveryCode(_))
    }
}

impl<'a> EnrolledFactors<'a> {
    /// Lists the factors of `subject`, who is signing in to `rp`. The pipe's refusal is `access_denied`.
    ///
    /// Entries that an older secret encrypted are saved again under the present one.
    pub async fn open(cx: &'a Cx<'a>, rp: &'a Rp, subject: &'a str) -> Result<Self> {
        let settings = cx
            .config
            .factors
            .as_ref()
            .ok_or_else(|| Code::InvalidRequest.with("factors are no longer offered"))?;
        let mut enrolled = Self {
            cx,
            settings,
            rp,
            subject,
            factors: Vec::new(),
            unreadable: Vec::new(),
            properties: Object::new(),
        };
        enrolled.properties = enrolled.call("list", &[]).await?;
        // An empty reply must not read as a user with no factors.
        let malformed =
            || pipes::outage(&settings.pipe, "it must answer with factors, a list of id and data");
        let listed = enrolled.properties.remove("factors");
        let listed = listed.as_ref().and_then(|list| list.as_array()).ok_or_else(malformed)?;
        let removals = if listed.is_empty() { Vec::new() } else { enrolled.removals().await? };
        for entry in listed {
            let (id, data) = entry
                .as_object()
                .and_then(|entry| entry.text("id").zip(entry.text("data")))
                .ok_or_else(malformed)?;
            if enrolled.is_among(&removals, id) {
                enrolled.delete(&[id]).await?;
                continue;
            }
            let opened = unseal(settings, subject, id, data);
            let Some((factor, is_current)) = opened.and_then(|(plain, is_current)| {
                Some((serde_json::from_slice::<Factor>(&plain).ok()?, is_current))
            }) else {
                let hint = "was a secret taken from encryption_secrets?";
                cx.log(
                    Level::Warn,
                    &format!("factor {id:.64} of {subject} does not decrypt; {hint}"),
                );
                enrolled.unreadable.push(id.to_owned());
                continue;
            };
            let factor = Factor { id: id.to_owned(), ..factor };
            match if is_current { Ok(true) } else { enrolled.save(&factor).await } {
                Ok(true) => {}
                Ok(false) => continue,
                Err(error) => cx.log(Level::Warn, error.reason()),
            }
            enrolled.factors.push(factor);
        }
        Ok(enrolled)
    }

    /// Whether a password alone is all that this user has.
    pub fn is_empty(&self) -> bool {
        self.factors.is_empty() && self.unreadable.is_empty()
    }

    /// The passkeys and the authenticator apps.
    pub fn devices(&self) -> impl Iterator<Item = &Factor> {
        self.factors.iter().filter(|factor| !factor.kind.is_recovery_code())
    }

    pub fn recovery_codes(&self) -> impl Iterator<Item = &Factor> {
        self.factors.iter().filter(|factor| factor.kind.is_recovery_code())
    }

    pub fn find(&self, id: &str) -> Option<&Factor> {
        self.factors.iter().find(|factor| factor.id == id)
    }

    /// Adds `factor`, or replaces the one with its id. `false` if that has been removed, and so stays.
    pub async fn save(&self, factor: &Factor) -> Result<bool> {
        let id = &*factor.id;
        let mut saved = Ok(true);
        if !self.is_among(&self.removals().await?, id) {
            let data = seal(self.cx.host, self.settings, self.subject, id, &to_json(factor))?;
            saved = self.call("save", &[("id", id), ("data", &data)]).await.map(|_| true);
        }
        // Also after a failure, since the pipe may have done the work and lost its reply.
        if self.is_among(&self.removals().await?, id) {
            return self.delete(&[id]).await.map(|()| false);
        }
        saved
    }

    /// Takes these entries away for good.
    pub async fn remove(&self, ids: &[&str]) -> Result<()> {
        self.note_removal(ids).await?;
        self.delete(ids).await
    }

    /// The first half of [`EnrolledFactors::remove`]. From here on the entries neither work nor show.
    pub async fn note_removal(&self, ids: &[&str]) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let add = |earlier: &[u8]| {
            let new = ids.iter().rev().filter(|id| !self.is_among(earlier, id));
            let all = new.flat_map(|id| self.removal(id)).chain(earlier.iter().copied());
            all.take(REMOVALS * REMOVAL_BYTES).collect()
        };
        self.cx.store().replace(&self.removals_key(), REMOVALS_KEPT, &add).await
    }

    /// The second half of [`EnrolledFactors::remove`].
    pub async fn delete(&self, ids: &[&str]) -> Result<()> {
        for id in ids {
            self.call("delete", &[("id", id)]).await?;
        }
        Ok(())
    }

    /// Digests of the removed entries, the latest first. They are not sealed, so that they outlast
    /// any secret. Only who knows an entry's id, which is random, can make or read one.
    async fn removals(&self) -> Result<Vec<u8>> {
        let stored = self.cx.store().get(&self.removals_key()).await?;
        Ok(stored.map(|stored| stored.value).unwrap_or_default())
    }

    fn removals_key(&self) -> Key {
        Key::new(RecordKind::UsedFactor, &[b"removed", self.subject.as_bytes()])
    }

    fn removal(&self, id: &str) -> [u8; REMOVAL_BYTES] {
        Id::derive(&[self.subject.as_bytes(), id.as_bytes()]).number().to_be_bytes()
    }

    fn is_among(&self, removals: &[u8], id: &str) -> bool {
        let wanted = self.removal(id);
        removals.chunks(REMOVAL_BYTES).any(|one| one == wanted)
    }

    /// Writes the audit event of a change that the user has made.
    pub fn audit(&self, event: Event, factor: Option<&FactorKind>) {
        let details = Details { factor: factor.map(FactorKind::name), ..Details::of(self.rp) };
        audit::record(self.cx, event, details.user(self.subject, None));
    }

    async fn call(&self, operation: &str, members: &[(&str, &str)]) -> Result<Object> {
        let params = Params::default();
        let input =
            Input::new(self.rp, &params).with("operation", operation).with("subject", self.subject);
        let input = members.iter().fold(input, |input, &(name, value)| input.with(name, value));
        let refused = Code::AccessDenied.with("the user could not be signed in");
        pipes::require(self.cx, &self.settings.pipe, input, refused).await
    }
}

/// An entry's `data` under the first secret, whichever has encrypted it.
pub fn reseal(
    host: &dyn Host,
    settings: &Factors,
    subject: &str,
    id: &str,
    data: &str,
) -> Result<String> {
    let (plain, _) = unseal(settings, subject, id, data)
        .ok_or_else(|| Error::internal("no secret decrypts it for this subject and id"))?;
    seal(host, settings, subject, id, &plain)
}

fn seal(
    host: &dyn Host,
    settings: &Factors,
    subject: &str,
    id: &str,
    plain: &[u8],
) -> Result<String> {
    settings.sealer.seal(host, Purpose::Factor, &context(subject, id), plain).map(base64url)
}

/// Also says whether the first secret encrypted it.
fn unseal(settings: &Factors, subject: &str, id: &str, data: &str) -> Option<(Vec<u8>, bool)> {
    let (plain, secret) = settings.sealer.open_and_name(
        Purpose::Factor,
        &context(subject, id),
        &from_base64url(data)?,
    )?;
    Some((plain, secret == 0))
}

/// So that whoever can write to the pipe's table cannot give their own factor to someone else. A
/// subject is one line.
fn context(subject: &str, id: &str) -> Vec<u8> {
    [subject, "\n", id].concat().into_bytes()
}
