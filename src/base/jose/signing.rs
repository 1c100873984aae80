//! The provider's own keys.

use std::cell::OnceCell;
use std::rc::Rc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use super::alg::Alg;
use super::jws::Jws;
use super::private_key::{KeyFile, PrivateKey};
use super::public_key::PublicKey;
use super::verifier::Verifier;
use crate::base::encoding::{Members, Object, base64url, to_json};
use crate::base::error::{Error, Result};
use crate::base::host::Host;

/// One entry of `keys`. It signs through Envoy where Envoy can, and otherwise in the module.
pub struct SigningKey {
    pub kid: String,
    pub alg: Alg,
    pub publish_only: bool,
    pub public: PublicKey,
    private: PrivateKey,
    /// Set once the host has shown that it can sign with this key.
    for_host: OnceCell<Vec<u8>>,
}

impl SigningKey {
    pub fn new(file: KeyFile, kid: String, alg: Alg, publish_only: bool) -> Self {
        Self {
            kid,
            alg,
            publish_only,
            public: file.public,
            private: file.private,
            for_host: OnceCell::new(),
        }
    }

    /// Hands signing to the host if a trial signature of its making verifies.
    pub fn try_host(&self, host: &dyn Host) -> bool {
        const TRIAL: &[u8] = b"trial";
        let works = |pkcs8: &Vec<u8>| {
            let signature = self.sign_by_host(host, pkcs8, TRIAL);
            let both = Verifier::new(&self.public, self.alg).zip(signature);
            both.is_some_and(|(verifier, signature)| verifier.verify_bytes(TRIAL, &signature))
        };
        let pkcs8 = self.private.to_pkcs8().filter(works);
        pkcs8.is_some_and(|pkcs8| self.for_host.set(pkcs8).is_ok())
    }

    /// How long one signature blocks a worker when Envoy cannot make it, in words for a warning.
    pub fn cost_in_module(&self) -> &'static str {
        match self.private {
            PrivateKey::Rsa(_) => "several milliseconds",
            PrivateKey::P256(_) | PrivateKey::Ed25519(_) => "under a millisecond",
        }
    }

    /// Makes a JWT, adding `alg` and `kid` to `header`.
    pub fn sign(&self, host: &dyn Host, mut header: Object, claims: &Object) -> Result<String> {
        header.set("alg", self.alg.name());
        header.set("kid", &*self.kid);
        let mut jwt = base64url(to_json(&header));
        jwt.push('.');
        URL_SAFE_NO_PAD.encode_string(to_json(claims), &mut jwt);
        let signature = match self.for_host.get() {
            Some(pkcs8) => self.sign_by_host(host, pkcs8, jwt.as_bytes()),
            None => self.private.sign(self.alg, jwt.as_bytes()),
        };
        let signature = signature.ok_or_else(|| Error::internal("signing failed"))?;
        jwt.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut jwt);
        Ok(jwt)
    }

    fn sign_by_host(&self, host: &dyn Host, pkcs8: &[u8], message: &[u8]) -> Option<Vec<u8>> {
        let signature = host.sign(self.alg.host_hash()?, pkcs8, message)?;
        match self.alg {
            // JWS wants r‖s (RFC 7518 §3.4).
            Alg::Es256 => Some(p256::ecdsa::Signature::from_der(&signature).ok()?.to_vec()),
            _ => Some(signature),
        }
    }
}

/// All of `keys`, in the operator's order.
#[derive(Default)]
pub struct Keys(pub Vec<Rc<SigningKey>>);

impl Keys {
    /// Those that are not `publish_only`.
    pub fn signing(&self) -> impl Iterator<Item = &Rc<SigningKey>> {
        self.0.iter().filter(|key| !key.publish_only)
    }

    /// The key that signs with `alg`: the first that can.
    pub fn for_alg(&self, alg: Alg) -> Option<&Rc<SigningKey>> {
        self.signing().find(|key| key.alg == alg)
    }

    /// The key for access tokens, unless the operator chooses: the one that is fastest to sign with.
    pub fn for_access_tokens(&self) -> Option<&Rc<SigningKey>> {
        self.for_alg(Alg::Es256).or(self.for_alg(Alg::Rs256)).or(self.signing().next())
    }

    pub fn named(&self, kid: &str) -> Option<&Rc<SigningKey>> {
        self.0.iter().find(|key| key.kid == kid)
    }

    /// The claims of a JWT that `issuer` signed with one of these keys. Its kind and expiry are the
    /// caller's to check.
    pub fn verify(&self, jwt: &str, issuer: &str) -> Option<Object> {
        let jws = Jws::parse(jwt).ok()?;
        let key = self.named(jws.kid()?)?;
        // Two issuers may be given one key, so the signature alone does not tell (RFC 8725 §3.8).
        let ours = jws.claims.text("iss") == Some(issuer)
            && jws.alg == key.alg
            && jws.is_signed_by(&key.public);
        ours.then_some(jws.claims)
    }

    /// The public halves, as the JWKS endpoint serves them.
    pub fn jwks(&self) -> Value {
        let publish = |key: &Rc<SigningKey>| {
            let mut jwk = key.public.to_jwk();
            jwk.set("kid", &*key.kid);
            jwk.set("alg", key.alg.name());
            jwk.set("use", "sig");
            jwk
        };
        json!({"keys": self.0.iter().map(publish).collect::<Vec<_>>()})
    }
}

#[cfg(test)]
mod tests {
    use p256::ecdsa::signature::Signer;
    use p256::pkcs8::DecodePrivateKey;
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::encoding::from_base64url;
    use crate::tests::support::TestHost;
    use crate::tests::support::keys::{ED25519, P256, RSA, key, vector, verifies};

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
                assert_eq!(
                    verifies(&public, alg, signed, &signature),
                    alg == own,
                    "{name}, {alg:?}"
                );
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
            for other in
                [vec![], vec![0; length], vec![0xff; length], [&signature[..], &[0]].concat()]
            {
                assert!(!verifies(&public, alg, signed, &other), "{name}");
            }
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
}
