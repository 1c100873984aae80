//! Signing keys and sealing secrets.

use std::rc::Rc;

use serde_json::Value;

use super::schema::{List, Node, Text, settings};
use crate::base::crypto::Sealer;
use crate::base::jose::{Alg, KeyFile, Keys, SigningKey};

/// The `keys`, of which at least one must sign.
pub fn read_keys(list: &Node<List<settings::SigningKey>>) -> Keys {
    let mut keys = Keys::default();
    for node in list.items() {
        let Some(key) = read_key(&node) else { continue };
        node.check(keys.named(&key.kid).is_none(), "has the same kid as an earlier key");
        keys.0.push(Rc::new(key));
    }
    list.check(keys.signing().next().is_some(), "needs a key that signs; `opctl keygen` makes one");
    keys
}

fn read_key(node: &Node<settings::SigningKey>) -> Option<SigningKey> {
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
