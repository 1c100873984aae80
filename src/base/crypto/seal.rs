//! Authenticated encryption for everything that the provider stores or hands out.
//!
//! A sealed value is `version (1) ‖ nonce (24) ‖ ciphertext ‖ tag (16)`, under XChaCha20-Poly1305.
//! The key is derived from a sealing secret and the issuer. The version, the purpose and a context
//! are associated data, so a value opens only as what it was made for.

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use hkdf::Hkdf;
use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::base::error::{Error, Result};
use crate::base::host::Host;

const VERSION: u8 = 1;
const NONCE: usize = 24;

/// The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Record = 1,
    Code = 2,
    AccessToken = 3,
    RefreshToken = 4,
    ExternalGrant = 5,
    DeviceCode = 6,
    SessionCookie = 7,
    KnownBrowser = 8,
    SignIn = 9,
    UpstreamSignIn = 10,
    Logout = 11,
    DeviceEntry = 12,
    DeviceConfirmation = 13,
    GuardSignIn = 14,
    GuardCookie = 15,
    ClientId = 16,
    Consent = 17,
    UpstreamLogout = 18,
    Factor = 19,
    SecondStep = 20,
    Resumption = 21,
    Account = 22,
}

/// The keys that come of one issuer's `sealing_secrets`.
pub struct Sealer {
    /// The first seals; all open.
    ciphers: Vec<XChaCha20Poly1305>,
    fingerprints: Hmac<Sha256>,
}

impl Sealer {
    /// `None` without a secret.
    pub fn new(issuer: &str, secrets: &[&str]) -> Option<Self> {
        let derive = |secret: &str, label: &str| {
            let mut key = [0; 32];
            // The issuer is the salt, so that two issuers which share a secret share no key. The
            // label does the same for the two uses of one secret (RFC 5869 §3.1, §3.2).
            let source = Hkdf::<Sha256>::new(Some(issuer.as_bytes()), secret.as_bytes());
            source.expand(label.as_bytes(), &mut key).ok()?;
            Some(key)
        };
        let cipher = |secret: &&str| Some(XChaCha20Poly1305::new(&derive(secret, "seal")?.into()));
        Some(Self {
            ciphers: secrets.iter().map(cipher).collect::<Option<_>>()?,
            fingerprints: Hmac::new_from_slice(&derive(secrets.first()?, "fingerprint")?).ok()?,
        })
    }

    /// Encrypts `plain`, so that it opens only with the same `purpose` and `context`.
    pub fn seal(
        &self,
        host: &dyn Host,
        purpose: Purpose,
        context: &[u8],
        plain: &[u8],
    ) -> Result<Vec<u8>> {
        // Replicas cannot share a counter. With 192 bits, a random nonce does not repeat.
        let nonce = host.random::<NONCE>()?;
        let aad = &associated_data(purpose, context);
        let cipher = self.ciphers.first();
        let sealed = cipher
            .and_then(|cipher| cipher.encrypt(&nonce.into(), Payload { msg: plain, aad }).ok())
            .ok_or_else(|| Error::internal("sealing failed"))?;
        Ok([[VERSION].as_slice(), &nonce, &sealed].concat())
    }

    /// `None` if the value was changed, made for something else, or sealed with a secret that is gone.
    pub fn open(&self, purpose: Purpose, context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        self.open_and_name(purpose, context, sealed).map(|(plain, _)| plain)
    }

    /// The same, with the index of the secret that opened it.
    pub fn open_and_name(
        &self,
        purpose: Purpose,
        context: &[u8],
        sealed: &[u8],
    ) -> Option<(Vec<u8>, usize)> {
        let (nonce, msg) = sealed.strip_prefix(&[VERSION])?.split_first_chunk::<NONCE>()?;
        let aad = &associated_data(purpose, context);
        let open =
            |cipher: &XChaCha20Poly1305| cipher.decrypt(nonce.into(), Payload { msg, aad }).ok();
        self.ciphers.iter().enumerate().find_map(|(index, cipher)| Some((open(cipher)?, index)))
    }

    /// A keyed digest, for names that could be guessed from a plain one. It changes with the first secret.
    pub fn fingerprint(&self, parts: &[&[u8]]) -> u64 {
        let mut mac = self.fingerprints.clone();
        for part in parts {
            // With its length, or `ab, c` and `a, bc` would have one fingerprint.
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        let digest = mac.finalize().into_bytes();
        digest.first_chunk().copied().map_or(0, u64::from_be_bytes)
    }
}

fn associated_data(purpose: Purpose, context: &[u8]) -> Vec<u8> {
    [&[VERSION, purpose as u8], context].concat()
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::tests::support::TestHost;
    use crate::tests::{PURPOSES, for_seeds};

    const ISSUER: &str = "https://id.example.com";

    fn sealer(secrets: &[&str]) -> Sealer {
        Sealer::new(ISSUER, secrets).unwrap()
    }

    fn seal(sealer: &Sealer) -> Vec<u8> {
        sealer.seal(&TestHost::new(), Purpose::Code, b"context", b"plain").unwrap()
    }

    fn opens(sealer: &Sealer, sealed: &[u8]) -> bool {
        sealer.open(Purpose::Code, b"context", sealed).is_some()
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn any_bytes_come_back_and_cost_41_more() {
        let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
        for_seeds(50, |rng| {
            let plain: Vec<_> = (0..rng.usize(..300)).map(|_| rng.u8(..)).collect();
            let sealed = sealer.seal(&host, Purpose::Record, b"", &plain).unwrap();
            assert_eq!(sealed.len(), plain.len() + 41);
            assert_eq!(sealer.open(Purpose::Record, b"", &sealed), Some(plain));
        });
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_value_is_never_sealed_alike_twice() {
        let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
        let [first, second] =
            [(); 2].map(|()| sealer.seal(&host, Purpose::Code, b"", &[0; 16]).unwrap());
        assert_ne!(first[25..], second[25..]);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn no_bit_can_be_flipped_and_no_byte_cut_or_added() {
        let sealer = sealer(&["secret"]);
        let sealed = seal(&sealer);
        assert!(opens(&sealer, &sealed));
        for bit in 0..sealed.len() * 8 {
            let mut flipped = sealed.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(!opens(&sealer, &flipped), "bit {bit}");
        }
        assert!(!(0..sealed.len()).any(|length| opens(&sealer, &sealed[..length])));
        assert!(!opens(&sealer, &[&sealed[..], &[0]].concat()));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_value_opens_for_its_own_purpose_alone() {
        let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
        for &own in PURPOSES {
            let sealed = sealer.seal(&host, own, b"", b"plain").unwrap();
            for &purpose in PURPOSES {
                assert_eq!(sealer.open(purpose, b"", &sealed).is_some(), purpose == own);
            }
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_value_opens_in_no_other_context() {
        let sealer = sealer(&["secret"]);
        for other in ["", "contex", "context\0"] {
            assert_eq!(sealer.open(Purpose::Code, other.as_bytes(), &seal(&sealer)), None);
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn issuers_that_share_a_secret_share_no_value() {
        let other = Sealer::new(&format!("{ISSUER}/"), &["secret"]).unwrap();
        assert!(!opens(&other, &seal(&sealer(&["secret"]))));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn neighbouring_steps_of_a_rotation_open_each_others_values() {
        let steps = [&["old"][..], &["old", "new"], &["new", "old"], &["new"]].map(sealer);
        for pair in steps.windows(2) {
            assert!(opens(&pair[0], &seal(&pair[1])) && opens(&pair[1], &seal(&pair[0])));
        }
        assert!(!opens(&steps[3], &seal(&steps[0])));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_fingerprint_depends_on_the_first_secret_and_on_where_its_parts_end() {
        let of = |secrets, parts: [&str; 2]| sealer(secrets).fingerprint(&parts.map(str::as_bytes));
        let usual = of(&["old"], ["ab", "c"]);
        assert_eq!(of(&["old", "new"], ["ab", "c"]), usual);
        assert_ne!(of(&["new", "old"], ["ab", "c"]), usual);
        assert_ne!(of(&["old"], ["a", "bc"]), usual);
    }
}
