//! Signing and verifying, in the module and through the host.

use p256::ecdsa::signature::Signer;
use p256::pkcs8::DecodePrivateKey;
use serde_json::json;
use wasm_bindgen_test::wasm_bindgen_test;

use super::vector;
use crate::base::encoding::{Members, Object, base64url, from_base64url};
use crate::base::jose::{Alg, Jws, JwtError, SigningKey};
use crate::tests::support::TestHost;
use crate::tests::support::keys::{ED25519, P256, RSA, jws, key, verifies};

const KNOWN_ANSWERS: [(&str, &str, Alg); 6] = [
    ("rfc7515_a2", RSA, Alg::Rs256),
    ("openssl_rs384", RSA, Alg::Rs384),
    ("openssl_rs512", RSA, Alg::Rs512),
    ("rfc8037_a4", ED25519, Alg::EdDsa),
    ("openssl_ps256", RSA, Alg::Ps256),
    ("rfc7515_a3", P256, Alg::Es256),
];

/// What is signed, and the signature.
fn split(compact: &str) -> (&[u8], Vec<u8>) {
    let (signed, signature) = compact.rsplit_once('.').unwrap();
    (signed.as_bytes(), from_base64url(signature).unwrap())
}

fn signs_validly(key: &SigningKey, host: &TestHost) -> bool {
    let jwt = key.sign(host, Object::new(), &Object::new()).unwrap();
    Jws::parse(&jwt).unwrap().is_signed_by(&key.public)
}

fn es256_key() -> SigningKey {
    SigningKey::new(key(P256), "kid".to_owned(), Alg::Es256, false)
}

#[wasm_bindgen_test(unsupported = test)]
fn signatures_are_the_known_answers_where_they_take_no_randomness() {
    for (name, jwk, alg) in KNOWN_ANSWERS {
        let (compact, key) = (vector(name), key(jwk));
        let (signed, known) = split(&compact);
        let own = key.private.sign(alg, signed).unwrap();
        assert!(verifies(&key.public, alg, signed, &own), "{name}");
        assert_eq!(own == known, !matches!(alg, Alg::Ps256 | Alg::Es256), "{name}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_known_answer_verifies_under_its_own_algorithm_alone() {
    for (name, jwk, own) in KNOWN_ANSWERS {
        let (compact, public) = (vector(name), key(jwk).public);
        let (signed, signature) = split(&compact);
        for (_, _, alg) in KNOWN_ANSWERS {
            assert_eq!(verifies(&public, alg, signed, &signature), alg == own, "{name}, {alg:?}");
        }
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn an_altered_message_or_signature_does_not_verify() {
    for (name, jwk, alg) in KNOWN_ANSWERS {
        let (compact, public) = (vector(name), key(jwk).public);
        let (signed, signature) = split(&compact);
        assert!(!verifies(&public, alg, &signed[1..], &signature), "{name}");
        let length = signature.len();
        for other in [vec![], vec![0; length], vec![0xff; length], [&signature[..], &[0]].concat()]
        {
            assert!(!verifies(&public, alg, signed, &other), "{name}");
        }
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn the_jws_of_rfc_7515_comes_apart() {
    let compact = vector("rfc7515_a3");
    let jws = Jws::parse(&compact).unwrap();
    assert_eq!((jws.alg, jws.kid()), (Alg::Es256, None));
    assert_eq!(jws.claims.seconds("exp"), Some(1_300_819_380));
    assert!(jws.is_signed_by(&key(P256).public));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_jws_that_is_unsigned_symmetric_or_critical_is_refused() {
    let key = key(ED25519);
    for (header, cause) in [
        (json!({}), JwtError::UnsupportedAlg),
        (json!({"alg": "none"}), JwtError::UnsupportedAlg),
        (json!({"alg": "HS256"}), JwtError::UnsupportedAlg),
        (json!({"alg": "eddsa"}), JwtError::UnsupportedAlg),
        (json!({"alg": "EdDSA", "crit": []}), JwtError::CriticalHeader),
        (json!(["EdDSA"]), JwtError::Malformed),
    ] {
        let compact = jws(&key, Alg::EdDsa, header.to_string().as_bytes(), b"{}");
        assert_eq!(Jws::parse(&compact).err(), Some(cause), "{header}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_jws_has_exactly_three_parts() {
    let header = base64url(r#"{"alg":"ES256"}"#);
    assert!(Jws::parse(&format!("{header}.e30.AA")).is_ok());
    for rest in ["", ".e30", "..AA", ".e30.AA.AA", ".e30.AA=="] {
        assert!(Jws::parse(&format!("{header}{rest}")).is_err(), "{rest}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn the_hosts_der_signatures_become_those_of_jws() {
    let (host, key) = (TestHost::new(), es256_key());
    host.signer.set(Some(|pkcs8, message| {
        let key = p256::ecdsa::SigningKey::from_pkcs8_der(pkcs8).ok()?;
        let signature: p256::ecdsa::Signature = key.sign(message);
        Some(signature.to_der().as_bytes().to_vec())
    }));
    assert!(key.try_host(&host));
    assert!(signs_validly(&key, &host));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_host_that_signs_wrongly_is_passed_over() {
    let (host, key) = (TestHost::new(), es256_key());
    // DER for r = 1, s = 1.
    host.signer.set(Some(|_, _| Some(vec![0x30, 6, 2, 1, 1, 2, 1, 1])));
    assert!(!key.try_host(&host));
    assert!(signs_validly(&key, &host));
}
