//! Signing keys and sealing secrets.

use std::rc::Rc;

use serde_json::Value;

use super::node::Node;
use crate::jose::{Alg, KeyFile, Keys, SigningKey};
use crate::seal::Sealer;

pub fn read(list: &Node) -> Keys {
    let mut keys = Keys::default();
    for node in list.items() {
        let Some(key) = read_key(&node) else { continue };
        node.check(keys.named(&key.kid).is_none(), "has the same kid as an earlier key");
        keys.0.push(Rc::new(key));
    }
    list.check(keys.signing().next().is_some(), "needs a key that signs; `opctl keygen` makes one");
    keys
}

fn read_key(node: &Node) -> Option<SigningKey> {
    let source = node.get("private_key");
    let file = match source.value {
        Value::Object(jwk) => source.ok(KeyFile::from_jwk(jwk)),
        _ => source.parse(KeyFile::parse),
    }?;
    let alg = match node.get("alg").str().or(file.alg.as_deref()) {
        None => file.public.default_alg(),
        Some(name) => {
            let alg = Alg::parse(name).filter(|&alg| file.public.fits(alg));
            node.get("alg").ok(alg.ok_or("does not fit the key's type"))?
        }
    };
    let kid = node.get("kid").string().or_else(|| file.kid.clone());
    let kid = kid.filter(|kid| !kid.is_empty()).unwrap_or_else(|| file.public.thumbprint());
    Some(SigningKey::new(file, kid, alg, node.get("publish_only").is_true()))
}

pub fn read_sealer(list: &Node, issuer: &str) -> Option<Sealer> {
    let secrets = list.parse_each(|secret| match secret.chars().count() {
        32.. => Ok(secret),
        _ => Err("must have 32 characters or more; `openssl rand -base64 32` makes one"),
    });
    list.ok(Sealer::new(issuer, &secrets).ok_or("needs a secret"))
}
