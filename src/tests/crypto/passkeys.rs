//! The two ceremonies, with each check failed in turn.

use serde_json::{Value, json};
use wasm_bindgen_test::wasm_bindgen_test;

use crate::base::encoding::to_json;
use crate::base::webauthn::{Assertion, Ceremony, CeremonyError, Passkey};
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
fn verify(passkey: &Passkey, device: SoftPasskey, changes: &Value) -> Result<bool, CeremonyError> {
    let mut client: Value =
        serde_json::from_slice(&SoftPasskey::client_data(&ceremony(), "webauthn.get")).unwrap();
    client.as_object_mut().unwrap().extend(changes.as_object().cloned().unwrap_or_default());
    let (client_data, authenticator_data) =
        (&to_json(&client), &device.authenticator_data(&ceremony()));
    let signature = &device.sign(authenticator_data, client_data);
    let verified =
        ceremony().verify(passkey, &Assertion { client_data, authenticator_data, signature })?;
    Ok(verified.is_user_verified)
}

#[wasm_bindgen_test(unsupported = test)]
fn each_algorithm_registers_and_verifies_only_its_own_key() {
    let devices = [P256, RSA, ED25519].map(SoftPasskey::new);
    for own in devices {
        let passkey = register(own).unwrap();
        for device in devices {
            let expected =
                if device.key == own.key { Ok(true) } else { Err(CeremonyError::WrongSignature) };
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
    let with =
        |flags| verify(&register(device).unwrap(), SoftPasskey { flags, ..device }, &Value::Null);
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
