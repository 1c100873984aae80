//! Digests, and the secrets of the configuration. No type here has `Debug` or `Display`.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use crate::base::encoding::from_hex;
use crate::base::error::Result;

/// A secret that the provider presents to others.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: &str) -> Self {
        Self(text.to_owned())
    }

    /// The secret itself. Every call is a place where it could leak, and can be searched for.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// The secrets that one client may present. Only their digests are kept.
#[derive(Clone)]
pub struct ClientSecrets(Vec<SecretDigest>);

/// The SHA-256 of a client secret.
#[derive(Clone)]
pub struct SecretDigest([u8; 32]);

impl SecretDigest {
    pub fn of(secret: &str) -> Self {
        Self(sha256(secret))
    }

    /// From the secret itself, or from `sha256:<hex>`.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let Some(hex) = text.strip_prefix("sha256:") else {
            return Ok(Self::of(text));
        };
        let digest = from_hex(hex).and_then(|bytes| bytes.try_into().ok());
        digest.map(Self).ok_or("\"sha256:\" must be followed by 64 hex digits")
    }
}

impl ClientSecrets {
    pub fn new(digests: Vec<SecretDigest>) -> Self {
        Self(digests)
    }

    /// Takes the same time whichever secret matches, and however nearly.
    pub fn accept(&self, presented: &[u8]) -> bool {
        let presented = sha256(presented);
        let any = |found, digest: &SecretDigest| found | digest.0.ct_eq(&presented);
        self.0.iter().fold(Choice::from(0), any).into()
    }
}

/// Compares in constant time.
pub fn same(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    a.as_ref().ct_eq(b.as_ref()).into()
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> [u8; 32] {
    Sha256::digest(bytes).into()
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;

    #[wasm_bindgen_test(unsupported = test)]
    fn sha256_gives_the_answer_of_fips_180() {
        let answer = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        assert_eq!(from_hex(answer).unwrap(), sha256("abc"));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_secret_may_be_registered_by_its_digest_which_is_no_secret_itself() {
        let digest = "sha256:BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD";
        let secrets =
            ClientSecrets::new([digest, "next"].map(|s| SecretDigest::parse(s).unwrap()).into());
        let accepted =
            ["abc", "next", digest, "ab", ""].map(|secret| secrets.accept(secret.as_bytes()));
        assert_eq!(accepted, [true, true, false, false, false]);
    }
}
