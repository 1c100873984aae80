//! The RFCs' example keys, and JWTs of other parties' making.

use serde_json::{Value, json};

use crate::base::encoding::{Members, base64url, json_object};
use crate::base::jose::{Alg, KeyFile, PublicKey, Verifier};

pub const RSA: &str = include_str!("../../../tests/fixtures/jose/rsa.jwk");
pub const P256: &str = include_str!("../../../tests/fixtures/jose/p256.jwk");
pub const ED25519: &str = include_str!("../../../tests/fixtures/jose/ed25519.jwk");

pub fn key(text: &str) -> KeyFile {
    KeyFile::parse(text).unwrap()
}

pub fn public_jwk(text: &str) -> Value {
    key(text).public.to_jwk().into()
}

pub fn jwks(text: &str) -> Value {
    json!({"keys": [public_jwk(text)]})
}

/// Signs `header` and `claims` as they are, whatever they say.
pub fn jws(key: &KeyFile, alg: Alg, header: &[u8], claims: &[u8]) -> String {
    let signed = format!("{}.{}", base64url(header), base64url(claims));
    let signature = key.private.sign(alg, signed.as_bytes()).unwrap();
    format!("{signed}.{}", base64url(signature))
}

/// A JWT in the key's usual algorithm.
pub fn jwt(text: &str, mut header: Value, claims: &Value) -> String {
    let key = key(text);
    let alg = key.public.default_alg();
    header.as_object_mut().unwrap().set("alg", alg.name());
    jws(&key, alg, header.to_string().as_bytes(), claims.to_string().as_bytes())
}

pub fn dpop_proof(claims: &Value) -> String {
    jwt(ED25519, json!({"typ": "dpop+jwt", "jwk": public_jwk(ED25519)}), claims)
}

/// Whether `signature` is `key`'s, of `message`.
pub fn verifies(key: &PublicKey, alg: Alg, message: &[u8], signature: &[u8]) -> bool {
    Verifier::new(key, alg).is_some_and(|verifier| verifier.verify_bytes(message, signature))
}

/// One of the RFCs' known answers.
pub fn vector(name: &str) -> String {
    let vectors = json_object(include_bytes!("../../../tests/fixtures/jose/vectors.json"));
    vectors.unwrap().text(name).unwrap().to_owned()
}
