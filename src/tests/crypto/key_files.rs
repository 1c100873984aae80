//! Private keys as people keep them, and their thumbprints.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use wasm_bindgen_test::wasm_bindgen_test;

use super::vector;
use crate::base::encoding::base64url;
use crate::base::jose::{KeyFile, PublicKey};
use crate::tests::support::keys::{ED25519, P256, RSA, key, public_jwk};

const SEC1: &str = include_str!("../../../tests/fixtures/jose/p256.sec1.pem");

fn thumbprint(jwk: &Value) -> String {
    PublicKey::from_jwk(jwk.as_object().unwrap()).unwrap().thumbprint()
}

fn with_member(jwk: &str, name: &str, value: impl Into<Value>) -> String {
    let mut jwk: Value = serde_json::from_str(jwk).unwrap();
    jwk[name] = value.into();
    jwk.to_string()
}

#[wasm_bindgen_test(unsupported = test)]
fn an_rsa_thumbprint_is_that_of_rfc_7638() {
    let n = vector("rfc7638_modulus");
    let jwk = json!({"kty": "RSA", "n": n, "e": "AQAB", "alg": "RS256", "kid": "2011-04-29"});
    assert_eq!(thumbprint(&jwk), "NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs");
}

#[wasm_bindgen_test(unsupported = test)]
fn an_ed25519_thumbprint_is_that_of_rfc_8037() {
    assert_eq!(key(ED25519).public.thumbprint(), "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
}

#[wasm_bindgen_test(unsupported = test)]
fn padding_and_leading_zeros_change_no_thumbprint() {
    let n = vector("rfc7638_modulus");
    let plain = thumbprint(&json!({"kty": "RSA", "n": n, "e": "AQAB"}));
    assert_eq!(thumbprint(&json!({"kty": "RSA", "n": format!("AAAA{n}=="), "e": "AAEAAQ"})), plain);
}

#[wasm_bindgen_test(unsupported = test)]
fn each_pem_form_gives_the_key_of_its_jwk() {
    for (pem, jwk) in [
        (include_str!("../../../tests/fixtures/jose/rsa.pkcs1.pem"), RSA),
        (include_str!("../../../tests/fixtures/jose/rsa.pkcs8.pem"), RSA),
        (SEC1, P256),
        (include_str!("../../../tests/fixtures/jose/p256.pkcs8.pem"), P256),
        (include_str!("../../../tests/fixtures/jose/ed25519.pkcs8.pem"), ED25519),
    ] {
        let mut public: serde_json::Map<_, _> = serde_json::from_str(jwk).unwrap();
        public.retain(|name, _| ["kty", "crv", "n", "e", "x", "y"].contains(&&**name));
        assert_eq!(key(pem).public.to_jwk(), public);
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_key_survives_what_editors_and_environments_do_to_it() {
    let parameters =
        "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
    for mangled in [
        SEC1.replace('\n', "\r\n"),
        SEC1.replace('\n', "\\n"),
        SEC1.replace('\n', " "),
        format!("\u{feff}{SEC1}"),
        format!("{parameters}{SEC1}"),
        STANDARD.encode(SEC1),
        STANDARD.encode(P256),
    ] {
        assert_eq!(public_jwk(&mangled), public_jwk(P256), "{mangled}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn what_is_no_usable_private_key_is_refused_with_the_cause() {
    for (text, cause) in [
        ("hunter2".to_owned(), "is not a private key"),
        (SEC1.replace("EC PRIVATE", "PUBLIC"), "is it a public key"),
        (SEC1.replace("EC PRIVATE", "ENCRYPTED PRIVATE"), "is encrypted"),
        (SEC1.replace("-----END", ""), "is cut short"),
        (SEC1.replace("EC PRIVATE", "RSA PRIVATE"), "is damaged"),
        (public_jwk(P256).to_string(), "is a public key"),
        (with_member(P256, "crv", "P-384"), "must be RSA, P-256 or Ed25519"),
        (with_member(P256, "y", base64url([1; 32])), "no P-256 point"),
        (with_member(P256, "d", base64url([1; 32])), "of different keys"),
        (with_member(P256, "d", base64url([0; 32])), "is damaged"),
        (with_member(ED25519, "d", base64url([1; 32])), "of different keys"),
        (with_member(ED25519, "d", base64url([0; 32])), "is damaged"),
        (with_member(RSA, "d", "AQAB"), "is damaged"),
        (with_member(RSA, "e", "Aw"), "exponent 65537"),
        (with_member(RSA, "n", base64url([0x7f; 256])), "2048 to 4096 bits"),
        (with_member(RSA, "n", base64url([1; 513])), "2048 to 4096 bits"),
    ] {
        let error = KeyFile::parse(&text).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}, and not: {cause}");
    }
}
