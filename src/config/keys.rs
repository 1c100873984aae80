//! Keys: the provider's own signing keys and sealing secrets, and others' public keys.

use std::rc::Rc;

use serde_json::Value;

use super::schema::{Flag, KeyText, List, Node, OneOf, Text, settings};
use crate::base::crypto::Sealer;
use crate::base::encoding::{Object, json_object};
use crate::base::jose::{Alg, KeyFile, KeySet, Keys, SigningKey};

settings! {
    /// The provider's own secrets.
    KeySettings {
        /// Signing keys.
        keys: List<SigningKeySettings>, required;
        /// 32 characters or more each. The first seals; all open.
        sealing_secrets: List<Text>, required;
    }

    /// An entry of `keys`.
    SigningKeySettings {
        /// PEM or a JWK: RSA, P-256 or Ed25519.
        private_key: KeyText, required;
        /// By default, the JWK's, or else the RFC 7638 thumbprint.
        kid: Text;
        /// By default, the usual one for the key's type.
        alg: OneOf<Alg>;
        /// Publish the key, but sign nothing with it.
        publish_only: Flag = "false";
    }
}

/// The `keys`, of which at least one must sign.
pub fn read_keys(list: &Node<List<SigningKeySettings>>) -> Keys {
    let mut keys = Keys::default();
    for node in list.items() {
        let Some(key) = read_key(&node) else { continue };
        node.check(keys.named(&key.kid).is_none(), "has the same kid as an earlier key");
        keys.0.push(Rc::new(key));
    }
    list.check(keys.signing().next().is_some(), "needs a key that signs; `opctl keygen` makes one");
    keys
}

fn read_key(node: &Node<SigningKeySettings>) -> Option<SigningKey> {
    let source = node.private_key();
    let file = match source.value {
        Value::Object(jwk) => source.ok(KeyFile::from_jwk(jwk)),
        _ => source.parse(KeyFile::parse),
    }?;
    let alg = match node.alg().choice().map(Some).or(file.alg.as_deref().map(Alg::parse)) {
        None => file.public.default_alg(),
        Some(named) => {
            let alg = named.filter(|&alg| file.public.fits(alg));
            node.alg().ok(alg.ok_or("does not fit the key's type"))?
        }
    };
    let kid = node.kid().string().or_else(|| file.kid.clone());
    let kid = kid.filter(|kid| !kid.is_empty()).unwrap_or_else(|| file.public.thumbprint());
    Some(SigningKey::new(file, kid, alg, node.publish_only().is_true()))
}

/// The `sealing_secrets`, as keys for this issuer alone.
pub fn read_sealer(list: &Node<List<Text>>, issuer: &str) -> Option<Sealer> {
    let secrets = list.parse_each(|secret| match secret.chars().count() {
        32.. => Ok(secret),
        _ => Err("must have 32 characters or more; `openssl rand -base64 32` makes one"),
    });
    list.ok(Sealer::new(issuer, &secrets).ok_or("needs a secret"))
}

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
        let place = &format!("keys[{index}]");
        match jwk.as_object() {
            Some(jwk) if jwk.contains_key("d") => {
                node.fault_inside(place, "is a private key; register only the public part")
            }
            // A SPIFFE bundle has its certificate authorities in the same set.
            Some(jwk) if jwk.get("use").is_some_and(|purpose| purpose == "x509-svid") => {}
            Some(jwk) => set.add(jwk).unwrap_or_else(|why| node.fault_inside(place, why)),
            None => node.fault_inside(place, "must be a JWK"),
        }
    }
    Some(set)
}
