//! The two ceremonies: registering a credential (§7.1), and verifying an assertion (§7.2).

use ciborium::Value;
use serde::{Deserialize, Serialize};

use super::error::CeremonyError;
use super::parse::{Attestation, AuthenticatorData, algorithm, flag, member};
use crate::base::crypto::sha256;
use crate::base::encoding::{Members, Object, base64url, json_object};
use crate::base::error::require;
use crate::base::jose::{PublicKey, Verifier};

/// Members of a [`Passkey`]'s JWK. The first is there only while it is `false`.
const UV_INITIALIZED: &str = "uv_initialized";
const SOURCE: &str = "source";

/// What the relying party expects of one ceremony.
pub struct Ceremony<'a> {
    /// The domain that its passkeys belong to.
    pub rp_id: &'a str,
    pub origin: String,
    pub challenge: &'a [u8],
}

/// A credential record (§4): what is kept of a passkey.
#[derive(Clone, Serialize, Deserialize)]
pub struct Passkey {
    /// In base64url.
    pub id: String,
    /// As a JWK, with members of our own (RFC 7517 §4). They are here because version 0.2, when it
    /// saves a passkey again, keeps this object whole and drops any other field that it does not know.
    key: Object,
    /// A passkey that is synced between devices leaves it at zero.
    pub counter: u32,
    /// Whether it can leave its device.
    pub is_syncable: bool,
}

/// An authenticator's answer to a challenge.
pub struct Assertion<'a> {
    pub client_data: &'a [u8],
    pub authenticator_data: &'a [u8],
    pub signature: &'a [u8],
}

/// What a good assertion tells.
pub struct VerifiedAssertion {
    /// Whether the authenticator checked a PIN or a fingerprint, and not only a touch.
    pub is_user_verified: bool,
    /// The counter to keep.
    pub counter: u32,
    /// An update of its authenticator can make a passkey syncable after its enrolment.
    pub is_syncable: bool,
}

impl Passkey {
    /// `uvInitialized` (§4): whether its word that it has verified its user can be trusted. Whoever
    /// finds a key that has no PIN can give it one. Version 0.2 did not note this, and trusted all.
    pub fn is_uv_initialized(&self) -> bool {
        !self.key.contains_key(UV_INITIALIZED)
    }

    /// Only for an assertion that verified its user, and that another factor vouches for (§7.2).
    pub fn initialize_uv(&mut self) {
        self.key.remove(UV_INITIALIZED);
    }

    /// The relying party's note of where its user comes from.
    pub fn source(&self) -> Option<&str> {
        self.key.text(SOURCE)
    }

    pub fn set_source(&mut self, source: &str) {
        self.key.set(SOURCE, source);
    }
}

impl Ceremony<'_> {
    /// The passkey that a browser has just made.
    pub fn register(
        &self,
        client_data: &[u8],
        attestation: &[u8],
    ) -> Result<Passkey, CeremonyError> {
        self.check_client_data(client_data, "webauthn.create")?;
        let attestation = Attestation::parse(attestation)?;
        let data = self.check_authenticator_data(&attestation.data)?;
        let (id, key) = data.credential.as_ref().ok_or(CeremonyError::NoCredential)?;
        check_statement(&attestation, key, client_data)?;
        let mut key = key.to_jwk();
        if !data.has(flag::USER_VERIFIED) {
            key.set(UV_INITIALIZED, false);
        }
        Ok(Passkey {
            id: base64url(id),
            key,
            counter: data.counter,
            is_syncable: data.has(flag::BACKUP_ELIGIBLE),
        })
    }

    /// Checks that `passkey` made `assertion`, for this ceremony.
    pub fn verify(
        &self,
        passkey: &Passkey,
        assertion: &Assertion,
    ) -> Result<VerifiedAssertion, CeremonyError> {
        self.check_client_data(assertion.client_data, "webauthn.get")?;
        let data = self.check_authenticator_data(assertion.authenticator_data)?;
        let key = PublicKey::from_jwk(&passkey.key)?;
        let is_signed = verifies(
            &key,
            assertion.authenticator_data,
            assertion.client_data,
            assertion.signature,
        );
        require(is_signed, CeremonyError::WrongSignature)?;
        // A copy of a key counts by itself, and so falls behind the original. A synced passkey has
        // no counter, and stays at zero (§6.1.1).
        let counts = data.counter != 0 || passkey.counter != 0;
        require(!counts || data.counter > passkey.counter, CeremonyError::StaleCounter)?;
        Ok(VerifiedAssertion {
            is_user_verified: data.has(flag::USER_VERIFIED),
            counter: data.counter,
            is_syncable: passkey.is_syncable || data.has(flag::BACKUP_ELIGIBLE),
        })
    }

    fn check_client_data(&self, json: &[u8], kind: &str) -> Result<(), CeremonyError> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let data = json_object(json).or(Err(CeremonyError::MalformedClientData))?;
        // Or what was signed for one ceremony could be used in the other (§5.8.1).
        require(data.text("type") == Some(kind), CeremonyError::WrongCeremony)?;
        // Or a recorded answer would work again (§13.4.3).
        require(
            data.text("challenge") == Some(&base64url(self.challenge)),
            CeremonyError::WrongChallenge,
        )?;
        // The browser writes the origin, which is what defeats phishing. A subdomain may use the
        // same passkeys, so the domain alone is not enough (§13.4.9).
        require(data.text("origin") == Some(&self.origin), CeremonyError::WrongOrigin)?;
        // No page that asks for a passkey can be framed, so this answer was made on none (§7.2).
        let is_framed = data.get("crossOrigin").is_some_and(|is| *is != false)
            || data.contains_key("topOrigin");
        require(!is_framed, CeremonyError::Framed)
    }

    fn check_authenticator_data<'d>(
        &self,
        bytes: &'d [u8],
    ) -> Result<AuthenticatorData<'d>, CeremonyError> {
        let data = AuthenticatorData::parse(bytes)?;
        // A passkey of another site proves nothing here (§7.2).
        require(*data.rp_id_hash == sha256(self.rp_id), CeremonyError::WrongDomain)?;
        // Or a program on the device could use a key that is merely plugged in (§7.2).
        require(data.has(flag::USER_PRESENT), CeremonyError::UserNotPresent)?;
        // A key that cannot leave its device has no backup (§6.1.3). The first flag decides the `amr`.
        require(
            data.has(flag::BACKUP_ELIGIBLE) || !data.has(flag::BACKED_UP),
            CeremonyError::InconsistentBackup,
        )?;
        Ok(data)
    }
}

/// No attestation is asked for, since any make of authenticator will do. So a statement that names a
/// maker counts as none, and only one by the credential itself is checked (§8.2, §8.7).
fn check_statement(
    attestation: &Attestation,
    key: &PublicKey,
    client_data: &[u8],
) -> Result<(), CeremonyError> {
    let statement = &attestation.statement;
    let holds = match &*attestation.format {
        "none" => statement.as_map().is_some_and(Vec::is_empty),
        "packed" if member(statement, "x5c").is_none() => {
            let signature = member(statement, "sig").and_then(Value::as_bytes);
            member(statement, "alg") == Some(&algorithm(key).into())
                && signature.is_some_and(|signature| {
                    verifies(key, &attestation.data, client_data, signature)
                })
        }
        _ => true,
    };
    require(holds, CeremonyError::WrongStatement)
}

fn verifies(key: &PublicKey, data: &[u8], client_data: &[u8], signature: &[u8]) -> bool {
    let signature = match key {
        // In DER, where JOSE has the two numbers end to end (§6.5.5).
        PublicKey::P256(_) => {
            p256::ecdsa::Signature::from_der(signature).ok().map(|raw| raw.to_vec())
        }
        _ => Some(signature.to_vec()),
    };
    let checker = Verifier::new(key, key.default_alg()).zip(signature);
    checker.is_some_and(|(verifier, signature)| {
        verifier.verify_bytes(&[data, &sha256(client_data)].concat(), &signature)
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::encoding::to_json;
    use crate::tests::support::keys::{ED25519, P256, RSA};
    use crate::tests::support::passkey::{SoftPasskey, VERIFIED};

    fn ceremony() -> Ceremony<'static> {
        Ceremony {
            rp_id: "id.example.com",
            origin: "https://id.example.com".to_owned(),
            challenge: b"once",
        }
    }

    fn register(device: SoftPasskey) -> Result<Passkey, CeremonyError> {
        let client_data = SoftPasskey::client_data(&ceremony(), "webauthn.create");
        ceremony().register(&client_data, &device.attestation(&ceremony()))
    }

    /// Whether the user was verified, when `device` signs client data that has `changes`.
    fn verify(
        passkey: &Passkey,
        device: SoftPasskey,
        changes: &Value,
    ) -> Result<bool, CeremonyError> {
        let mut client: Value =
            serde_json::from_slice(&SoftPasskey::client_data(&ceremony(), "webauthn.get")).unwrap();
        client.as_object_mut().unwrap().extend(changes.as_object().cloned().unwrap_or_default());
        let (client_data, authenticator_data) =
            (&to_json(&client), &device.authenticator_data(&ceremony()));
        let signature = &device.sign(authenticator_data, client_data);
        let verified = ceremony()
            .verify(passkey, &Assertion { client_data, authenticator_data, signature })?;
        Ok(verified.is_user_verified)
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn each_algorithm_registers_and_verifies_only_its_own_key() {
        let devices = [P256, RSA, ED25519].map(SoftPasskey::new);
        for own in devices {
            let passkey = register(own).unwrap();
            for device in devices {
                let expected = if device.key == own.key {
                    Ok(true)
                } else {
                    Err(CeremonyError::WrongSignature)
                };
                assert_eq!(verify(&passkey, device, &Value::Null), expected);
            }
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn client_data_must_be_for_this_ceremony() {
        let device = SoftPasskey::new(ED25519);
        let passkey = register(device).unwrap();
        for (changes, cause) in [
            (json!({"type": "webauthn.create"}), CeremonyError::WrongCeremony),
            (json!({"challenge": "dHdpY2U"}), CeremonyError::WrongChallenge),
            (json!({"origin": "https://wiki.id.example.com"}), CeremonyError::WrongOrigin),
            (json!({"origin": "http://id.example.com"}), CeremonyError::WrongOrigin),
            (json!({"crossOrigin": true}), CeremonyError::Framed),
            (json!({"topOrigin": "https://other.example"}), CeremonyError::Framed),
        ] {
            assert_eq!(verify(&passkey, device, &changes), Err(cause), "{changes}");
        }
        assert_eq!(verify(&passkey, device, &json!({"crossOrigin": false, "new": 1})), Ok(true));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn flags_say_what_the_user_did() {
        let device = SoftPasskey::new(ED25519);
        let with = |flags| {
            verify(&register(device).unwrap(), SoftPasskey { flags, ..device }, &Value::Null)
        };
        assert_eq!(with(0b1), Ok(false));
        assert_eq!(with(0b100), Err(CeremonyError::UserNotPresent));
        assert_eq!(with(VERIFIED | 0b1_1000), Ok(true));
        assert_eq!(with(VERIFIED | 0b1_0000), Err(CeremonyError::InconsistentBackup));
        assert_eq!(with(VERIFIED | 0b1000_0000), Err(CeremonyError::MalformedData));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_counter_must_grow_unless_it_stays_at_zero() {
        let at = |counter| SoftPasskey { counter, ..SoftPasskey::new(ED25519) };
        for (kept, sent, is_good) in
            [(0, 0, true), (0, 1, true), (5, 6, true), (5, 5, false), (5, 0, false)]
        {
            let outcome = verify(&register(at(kept)).unwrap(), at(sent), &Value::Null);
            assert_eq!(outcome.is_ok(), is_good, "{sent} after {kept}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_registration_is_whole_and_for_this_domain() {
        let (device, own) = (SoftPasskey::new(P256), ceremony());
        let client_data = SoftPasskey::client_data(&own, "webauthn.create");
        let foreign = device.attestation(&Ceremony { rp_id: "example.com", ..ceremony() });
        assert_eq!(own.register(&client_data, &foreign).err(), Some(CeremonyError::WrongDomain));
        let whole = device.attestation(&own);
        assert!((0..whole.len()).all(|end| own.register(&client_data, &whole[..end]).is_err()));
        assert!(own.register(&client_data, &[&whole[..], &[0]].concat()).is_err());
    }
}
