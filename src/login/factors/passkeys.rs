//! Passkeys, between the page's script and the ceremonies: the options that go out, and the answer
//! that comes back.

use serde::Deserialize;
use serde_json::{Value, json};

use super::codes::{is_spent_by, spend, used_key};
use super::enrolled::{EnrolledFactors, Factor, FactorKind};
use super::error::FactorError;
use super::origin;
use crate::base::crypto::sha256;
use crate::base::encoding::{base64url, from_base64url, to_json};
use crate::base::error::CheckError::{self, Refused};
use crate::base::error::{Result, require};
use crate::base::id::Id;
use crate::base::webauthn::{Assertion, Ceremony, Passkey};
use crate::config::templates::is_subject;
use crate::oauth::sessions::Login;
use crate::runtime::browser::PAGE_LIFETIME;
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::QuotaOwner;

/// The most that a user handle may have (WebAuthn §5.4.3).
const HANDLE_BYTES: usize = 64;

/// What `passkey.js` posts as `credential`. Every member is in base64url.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PasskeyResponse {
    id: String,
    #[serde(rename = "clientDataJSON")]
    client_data: String,
    attestation_object: String,
    authenticator_data: String,
    signature: String,
    user_handle: Option<String>,
}

/// The options for making a passkey. `user` is the name that the authenticator is to show.
pub fn creation_options(cx: &Cx, enrolled: &EnrolledFactors, challenge: Id, user: &str) -> Value {
    let algorithms = [-7, -8, -257].map(|alg| json!({"type": "public-key", "alg": alg}));
    json!({
        "challenge": challenge,
        "rp": {"id": cx.config.site.host(), "name": cx.config.branding.name},
        "user": {"id": base64url(handle(enrolled.subject)), "name": user, "displayName": user},
        "pubKeyCredParams": algorithms,
        "excludeCredentials": descriptors(enrolled),
        "authenticatorSelection": {"residentKey": "preferred", "userVerification": "preferred"},
        "attestation": "none",
    })
}

/// The options for using a passkey: one of `enrolled`'s as a second factor, or without it any, alone.
pub fn request_options(cx: &Cx, enrolled: Option<&EnrolledFactors>, challenge: Id) -> Value {
    json!({
        "challenge": challenge,
        "rpId": cx.config.site.host(),
        "allowCredentials": enrolled.map(descriptors).unwrap_or_default(),
        "userVerification": if enrolled.is_some() { "preferred" } else { "required" },
    })
}

impl PasskeyResponse {
    /// Anything else than such an object reads as an empty one, which no ceremony accepts.
    pub fn parse(posted: &str) -> Self {
        serde_json::from_str(posted).unwrap_or_default()
    }

    /// Whose passkey it says that it is. That is yet to be checked.
    pub fn subject(&self) -> Option<String> {
        String::from_utf8(bytes(self.user_handle.as_ref()?))
            .ok()
            .filter(|subject| is_subject(subject))
    }

    /// The passkey that has just been made, or why it is refused.
    pub fn register(
        &self,
        cx: &Cx,
        enrolled: &EnrolledFactors,
        challenge: Id,
    ) -> Result<Passkey, FactorError> {
        let passkey = ceremony(cx, &challenge)
            .register(&bytes(&self.client_data), &bytes(&self.attestation_object))?;
        // An entry has the id of its page's challenge, and that page may be posted twice.
        if passkeys(enrolled)
            .any(|(factor, own)| own.id == passkey.id && factor.id != challenge.text())
        {
            Err(FactorError::AlreadyEnrolled)
        } else {
            Ok(passkey)
        }
    }

    /// Checks it against the user's passkeys, as the second factor of the sign-in `first`, or else
    /// as the only one. Gives the passkey as it now is.
    pub async fn verify(
        &self,
        cx: &Cx<'_>,
        enrolled: &EnrolledFactors<'_>,
        challenge: Id,
        first: Option<&Login>,
    ) -> Result<Factor, CheckError<FactorError>> {
        // The handle is not signed, so it only says whose passkeys to look among (WebAuthn 3 §7.2).
        let is_owners = self
            .user_handle
            .as_ref()
            .is_none_or(|sent| sent.is_empty() || bytes(sent) == handle(enrolled.subject));
        let Some((factor, passkey)) =
            passkeys(enrolled).find(|(_, own)| is_owners && own.id == self.id)
        else {
            return Err(Refused(FactorError::UnknownPasskey));
        };
        let assertion = Assertion {
            client_data: &bytes(&self.client_data),
            authenticator_data: &bytes(&self.authenticator_data),
            signature: &bytes(&self.signature),
        };
        let Assertion { client_data, authenticator_data, signature } = assertion;
        let answer = used_key(&[self.id.as_bytes(), client_data, authenticator_data, signature]);
        let verified = match ceremony(cx, &challenge).verify(passkey, &assertion) {
            Ok(verified) => verified,
            // The first post of a double click has saved this very answer's counter.
            Err(_) if first.is_some() && is_spent_by(cx, answer, challenge).await? => {
                return Ok(factor.clone());
            }
            Err(why) => return Err(Refused(why.into())),
        };
        let until = cx.now() + 2 * PAGE_LIFETIME;
        let mut current = passkey.clone();
        (current.counter, current.is_syncable) = (verified.counter, verified.is_syncable);
        if let Some(first) = first {
            spend(cx, enrolled.subject, answer, challenge, until).await?;
            // It lets the key sign in alone, so an old session's cookie is not enough to vouch for it.
            if verified.is_user_verified
                && first.is_within(enrolled.settings.recent_sign_in, cx.now())
            {
                current.initialize_uv();
            }
        }

        let mut shown = Factor { kind: FactorKind::Passkey(current), ..factor.clone() };
        if let Some(by) = origin::when_shown(cx.config, enrolled, factor, first) {
            let mut noted = shown.clone();
            origin::note(&mut noted, by);
            shown = if noted.fits() { noted } else { shown };
        }
        if to_json(&shown) != to_json(factor) && !enrolled.save(&shown).await? {
            return Err(Refused(FactorError::Removed));
        }

        // A second step has a record of its own, which sees to it that its challenge works once.
        if first.is_some() {
            return Ok(shown);
        }
        let owner = QuotaOwner::User(enrolled.subject.to_owned());
        // The challenge travels in the page, so only this keeps a recorded answer from working
        // again (WebAuthn 3 §13.4.3).
        let is_first_use = records::mark(cx, used_key(&[&challenge.0]), until, owner).await?;
        require(is_first_use, Refused(FactorError::ChallengeUsed))?;
        // With no password before it, it takes a PIN or a fingerprint to make two factors.
        require(verified.is_user_verified, Refused(FactorError::UserNotVerified))?;
        // Whoever finds a key that had no PIN can give it one (WebAuthn 3 §4, `uvInitialized`).
        require(passkey.is_uv_initialized(), Refused(FactorError::UvNotInitialized))?;
        Ok(shown)
    }
}

fn ceremony<'a>(cx: &'a Cx, challenge: &'a Id) -> Ceremony<'a> {
    let site = &cx.config.site;
    Ceremony { rp_id: site.host(), origin: site.browser_origin(), challenge: &challenge.0 }
}

/// What a passkey tells of its user when it signs in alone, and so the only way to their factors.
///
/// It is the subject itself: a passkey keeps its handle for good, so that cannot depend on a secret
/// which is rotated. A subject that does not fit gets a handle that is no text, and names no one.
fn handle(subject: &str) -> Vec<u8> {
    if subject.len() <= HANDLE_BYTES {
        subject.into()
    } else {
        [&[0xff], &sha256(subject)[..]].concat()
    }
}

fn passkeys<'v>(enrolled: &'v EnrolledFactors) -> impl Iterator<Item = (&'v Factor, &'v Passkey)> {
    enrolled.factors.iter().filter_map(|factor| match &factor.kind {
        FactorKind::Passkey(passkey) => Some((factor, passkey)),
        _ => None,
    })
}

fn descriptors(enrolled: &EnrolledFactors) -> Vec<Value> {
    passkeys(enrolled).map(|(_, passkey)| json!({"type": "public-key", "id": passkey.id})).collect()
}

fn bytes(encoded: &str) -> Vec<u8> {
    from_base64url(encoded).unwrap_or_default()
}
