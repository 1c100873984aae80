//! A JWK set that is written into the configuration.

use serde_json::Value;

use super::schema::{KeyText, Node};
use crate::base::encoding::{Object, json_object};
use crate::base::jose::KeySet;

/// Stricter than for a fetched set: an operator wants to hear of a key that will never work.
pub fn read_jwks(node: &Node<KeyText>) -> Option<KeySet> {
    const NOT_A_SET: &str = "must be a JWK set: {\"keys\": [...]}";
    let jwks: Object = match node.value {
        Value::Object(jwks) => jwks.clone(),
        _ => node.parse(|text| json_object(text.as_bytes()).or(Err(NOT_A_SET)))?,
    };
    let keys = jwks.get("keys").and_then(Value::as_array).filter(|keys| !keys.is_empty());
    let mut set = KeySet::default();
    for (index, jwk) in node.ok(keys.ok_or(NOT_A_SET))?.iter().enumerate() {
        let added = match jwk.as_object() {
            Some(jwk) if jwk.contains_key("d") => {
                Err("is a private key; register only the public part")
            }
            // A SPIFFE bundle has its certificate authorities in the same set.
            Some(jwk) if jwk.get("use").is_some_and(|purpose| purpose == "x509-svid") => Ok(()),
            Some(jwk) => set.add(jwk),
            None => Err("must be a JWK"),
        };
        node.check_inside(&format!("keys[{index}]"), added);
    }
    Some(set)
}
