//! Public keys, and their JWK form (RFC 7517, RFC 7518 §6, RFC 8037).

use super::alg::Alg;
use crate::base::crypto::sha256;
use crate::base::encoding::{Members, Object, base64url, from_base64url, to_json};

const RSA_BITS: std::ops::RangeInclusive<usize> = 2048..=4096;

/// Why a public key cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("an RSA key must have 2048 to 4096 bits")]
    RsaSize,
    #[error("an RSA key must have the exponent 65537")]
    RsaExponent,
    #[error("x and y are no P-256 point")]
    NotOnCurve,
    #[error("x is no Ed25519 key")]
    NotEd25519,
    #[error("the key must be RSA, P-256 or Ed25519")]
    UnsupportedType,
    #[error("the JWK lacks a member that its type needs, or one is not base64url")]
    MissingMember,
    #[error("the key's use is not \"sig\"")]
    NotForSignatures,
    #[error("the key's alg is not supported, or does not fit its type")]
    UnsupportedAlg,
}

/// A key that verifies signatures.
#[derive(Clone, PartialEq, Eq)]
pub enum PublicKey {
    /// Big-endian, with no leading zeros.
    Rsa {
        n: Vec<u8>,
        e: Vec<u8>,
    },
    P256(p256::ecdsa::VerifyingKey),
    Ed25519(ed25519_compact::PublicKey),
}

impl PublicKey {
    pub fn rsa(n: &[u8], e: &[u8]) -> Result<Self, KeyError> {
        let trim = |bytes: &[u8]| bytes.iter().copied().skip_while(|&b| b == 0).collect();
        let (n, e): (Vec<u8>, Vec<u8>) = (trim(n), trim(e));
        let unused = n.first().map_or(0, |top| top.leading_zeros() as usize);
        // A shorter key can be factored (RFC 7518 §3.3). A longer one, or a large exponent, would
        // let whoever brings the key choose how long it blocks the worker.
        if !RSA_BITS.contains(&(n.len() * 8 - unused)) {
            return Err(KeyError::RsaSize);
        }
        if e != [1, 0, 1] {
            return Err(KeyError::RsaExponent);
        }
        Ok(Self::Rsa { n, e })
    }

    pub fn p256(x: &[u8], y: &[u8]) -> Result<Self, KeyError> {
        let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&[&[4], x, y].concat());
        key.map(Self::P256).or(Err(KeyError::NotOnCurve))
    }

    pub fn ed25519(x: &[u8]) -> Result<Self, KeyError> {
        ed25519_compact::PublicKey::from_slice(x).map(Self::Ed25519).or(Err(KeyError::NotEd25519))
    }

    /// Reads the public members, and ignores any others.
    pub fn from_jwk(jwk: &Object) -> Result<Self, KeyError> {
        match (jwk.text("kty"), jwk.text("crv")) {
            (Some("RSA"), _) => Self::rsa(&member(jwk, "n")?, &member(jwk, "e")?),
            (Some("EC"), Some("P-256")) => Self::p256(&member(jwk, "x")?, &member(jwk, "y")?),
            (Some("OKP"), Some("Ed25519")) => Self::ed25519(&member(jwk, "x")?),
            _ => Err(KeyError::UnsupportedType),
        }
    }

    /// Exactly the members that RFC 7638 hashes. `Object` keeps them in the order that it asks for.
    pub fn to_jwk(&self) -> Object {
        let mut jwk = Object::new();
        match self {
            Self::Rsa { n, e } => {
                jwk.set("kty", "RSA");
                jwk.set("n", base64url(n));
                jwk.set("e", base64url(e));
            }
            Self::P256(key) => {
                let point = key.to_sec1_point(false);
                jwk.set("kty", "EC");
                jwk.set("crv", "P-256");
                jwk.set_some("x", point.x().map(base64url));
                jwk.set_some("y", point.y().map(base64url));
            }
            Self::Ed25519(key) => {
                jwk.set("kty", "OKP");
                jwk.set("crv", "Ed25519");
                jwk.set("x", base64url(**key));
            }
        }
        jwk
    }

    /// RFC 7638.
    pub fn thumbprint(&self) -> String {
        base64url(sha256(to_json(&self.to_jwk())))
    }

    /// What a key of this type signs with, unless its settings say otherwise.
    pub fn default_alg(&self) -> Alg {
        match self {
            Self::Rsa { .. } => Alg::Rs256,
            Self::P256(_) => Alg::Es256,
            Self::Ed25519(_) => Alg::EdDsa,
        }
    }

    /// Whether `alg` is for keys of this type. A token's own `alg` is never trusted without this.
    pub fn fits(&self, alg: Alg) -> bool {
        match alg {
            Alg::Rs256 | Alg::Rs384 | Alg::Rs512 | Alg::Ps256 => matches!(self, Self::Rsa { .. }),
            Alg::Es256 | Alg::EdDsa => alg == self.default_alg(),
        }
    }
}

/// Tolerates padding, which some providers leave on.
pub(super) fn member(jwk: &Object, name: &str) -> Result<Vec<u8>, KeyError> {
    jwk.text(name)
        .and_then(|text| from_base64url(text.trim_end_matches('=')))
        .ok_or(KeyError::MissingMember)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::tests::support::keys::{ED25519, key, vector};

    fn thumbprint(jwk: &Value) -> String {
        PublicKey::from_jwk(jwk.as_object().unwrap()).unwrap().thumbprint()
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
        assert_eq!(
            thumbprint(&json!({"kty": "RSA", "n": format!("AAAA{n}=="), "e": "AAEAAQ"})),
            plain
        );
    }
}
