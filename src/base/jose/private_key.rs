//! Private keys, in the forms that people keep them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jwt_simple::algorithms::{Edwards25519KeyPair, P256KeyPair};
use p256::ecdsa::signature::Signer;
use rsa::pkcs1::DecodeRsaPrivateKey;
use rsa::pkcs8::{DecodePrivateKey, EncodePrivateKey};
use rsa::traits::PublicKeyParts;
use sha2::Sha256;

use super::alg::Alg;
use super::public_key::{KeyError, PublicKey, member};
use crate::base::encoding::{Members, Object, json_object};

type Result<T> = std::result::Result<T, KeyFileError>;

/// Why a private key cannot be used. It quotes none of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyFileError {
    #[error("is not a private key in PEM (PKCS#8, PKCS#1, SEC1) or JWK form")]
    Unreadable,
    #[error("is damaged, or is not an RSA (2048 to 4096 bits), P-256 or Ed25519 key")]
    Unsupported,
    #[error("has no PRIVATE KEY block; is it a public key or a certificate?")]
    NoPrivateBlock,
    #[error("is encrypted; decrypt it with `openssl pkey`")]
    Encrypted,
    #[error("is cut short: it has no END line")]
    CutShort,
    #[error("is a public key: the JWK has no \"d\"")]
    OnlyPublic,
    #[error("the JWK's public and private members are of different keys")]
    Mismatched,
    #[error(transparent)]
    Public(#[from] KeyError),
}

/// The secret half of a signing key. It has no `Debug`, so that it cannot be logged.
pub enum PrivateKey {
    /// Not `jwt-simple`'s, whose RSA signing is not constant-time.
    Rsa(Box<rsa::PrivateKey>),
    P256(Box<P256KeyPair>),
    Ed25519(Box<Edwards25519KeyPair>),
}

/// A private key, with whatever its file says about it.
pub struct KeyFile {
    pub private: PrivateKey,
    pub public: PublicKey,
    pub kid: Option<String>,
    pub alg: Option<String>,
}

impl KeyFile {
    /// Reads PEM or a JWK, either of which may be wrapped in base64.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_bare(text).unwrap_or_else(|| {
            let inner = from_base64(text).and_then(|bytes| String::from_utf8(bytes).ok());
            let key = inner.and_then(|text| Self::parse_bare(&text));
            key.unwrap_or(Err(KeyFileError::Unreadable))
        })
    }

    fn parse_bare(text: &str) -> Option<Result<Self>> {
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.starts_with('{') {
            let jwk = json_object(text.as_bytes()).or(Err(KeyFileError::Unreadable));
            Some(jwk.and_then(|jwk| Self::from_jwk(&jwk)))
        } else if text.contains("-----BEGIN ") {
            Some(PrivateKey::from_pem(text).and_then(Self::bare))
        } else {
            None
        }
    }

    pub fn from_jwk(jwk: &Object) -> Result<Self> {
        let public = PublicKey::from_jwk(jwk)?;
        let d = member(jwk, "d").or(Err(KeyFileError::OnlyPublic))?;
        let private = match &public {
            PublicKey::Rsa { n, e } => {
                let primes = ["p", "q"].into_iter().flat_map(|name| member(jwk, name));
                let primes = primes.map(|prime| big_number(&prime)).collect();
                let (n, e, d) = (big_number(n), big_number(e), big_number(&d));
                let key = rsa::PrivateKey::from_components(n, e, d, primes);
                key.ok().map(PrivateKey::rsa)
            }
            PublicKey::P256(_) => PrivateKey::p256(&d),
            PublicKey::Ed25519(_) => PrivateKey::ed25519(&d),
        };
        let file = Self::bare(private.ok_or(KeyFileError::Unsupported)?)?;
        // The JWKS would publish a key that verifies none of its signatures.
        if file.public != public {
            return Err(KeyFileError::Mismatched);
        }
        Ok(Self {
            kid: jwk.text("kid").map(str::to_owned),
            alg: jwk.text("alg").map(str::to_owned),
            ..file
        })
    }

    fn bare(private: PrivateKey) -> Result<Self> {
        Ok(Self { public: private.public()?, private, kid: None, alg: None })
    }
}

impl PrivateKey {
    fn rsa(key: rsa::PrivateKey) -> Self {
        Self::Rsa(Box::new(key))
    }

    fn p256(scalar: &[u8]) -> Option<Self> {
        Some(Self::P256(Box::new(P256KeyPair::from_bytes(scalar).ok()?)))
    }

    fn ed25519(seed: &[u8]) -> Option<Self> {
        let seed = ed25519_compact::Seed::from_slice(seed).ok()?;
        let pair = ed25519_compact::KeyPair::try_from_seed(seed).ok()?;
        let pair = Edwards25519KeyPair::from_bytes(&*pair).ok()?;
        Some(Self::Ed25519(Box::new(pair)))
    }

    /// More lenient than RFC 7468 parsers: environment variables and YAML mangle line breaks, and
    /// `openssl ecparam` puts another block first.
    fn from_pem(text: &str) -> Result<Self> {
        let mut blocks = text.split("-----BEGIN ").filter_map(|block| block.split_once("-----"));
        let (label, rest) = blocks
            .find(|(label, _)| label.ends_with("PRIVATE KEY"))
            .ok_or(KeyFileError::NoPrivateBlock)?;
        if label.starts_with("ENCRYPTED") || rest.contains("Proc-Type:") {
            return Err(KeyFileError::Encrypted);
        }
        let (body, _) = rest.split_once("-----END ").ok_or(KeyFileError::CutShort)?;
        let der = from_base64(body).ok_or(KeyFileError::Unreadable)?;
        let p256 = |key: p256::SecretKey| Self::p256(&key.to_bytes());
        let key = match label {
            "RSA PRIVATE KEY" => rsa::PrivateKey::from_pkcs1_der(&der).ok().map(Self::rsa),
            "EC PRIVATE KEY" => p256::SecretKey::from_sec1_der(&der).ok().and_then(p256),
            "PRIVATE KEY" => (rsa::PrivateKey::from_pkcs8_der(&der).ok().map(Self::rsa))
                .or_else(|| p256(p256::SecretKey::from_pkcs8_der(&der).ok()?))
                .or_else(|| Self::ed25519(&ed25519_seed(&der)?)),
            _ => return Err(KeyFileError::Unreadable),
        };
        key.ok_or(KeyFileError::Unsupported)
    }

    fn public(&self) -> Result<PublicKey> {
        match self {
            Self::Rsa(key) => Ok(PublicKey::rsa(&key.n_bytes(), &key.e_bytes())?),
            Self::P256(pair) => Ok(PublicKey::P256(*pair.public_key().as_ref())),
            Self::Ed25519(pair) => Ok(PublicKey::Ed25519(*pair.public_key().as_ref())),
        }
    }

    /// The form that the host's signer takes. It has no Ed25519.
    pub fn to_pkcs8(&self) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => Some(key.to_pkcs8_der().ok()?.as_bytes().to_vec()),
            Self::P256(pair) => pair.to_der().ok(),
            Self::Ed25519(_) => None,
        }
    }

    /// Signs in the module.
    pub fn sign(&self, alg: Alg, message: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => match alg.pkcs1v15() {
                Some(padding) => key.sign(padding, &alg.digest(message)).ok(),
                None => key.sign(rsa::Pss::<Sha256>::new_blinded(), &alg.digest(message)).ok(),
            },
            Self::P256(pair) => {
                let signature: p256::ecdsa::Signature = (**pair).as_ref().try_sign(message).ok()?;
                Some(signature.to_vec())
            }
            Self::Ed25519(pair) => Some((**pair).as_ref().sk.sign(message, None).to_vec()),
        }
    }
}

/// RFC 8410 §7: the key is an octet string within PKCS#8's own.
fn ed25519_seed(der: &[u8]) -> Option<Vec<u8>> {
    const ED25519: &[u8] = &[0x2b, 0x65, 0x70];
    let info = rsa::pkcs8::PrivateKeyInfoRef::try_from(der).ok()?;
    let seed = info.private_key.as_bytes().strip_prefix(&[0x04, 0x20])?;
    (info.algorithm.oid.as_bytes() == ED25519).then(|| seed.to_vec())
}

/// Passes over white space and its escapes.
fn from_base64(text: &str) -> Option<Vec<u8>> {
    let mut text = text.replace("\\n", "").replace("\\r", "");
    text.retain(|c| !c.is_whitespace());
    STANDARD.decode(text).ok()
}

fn big_number(bytes: &[u8]) -> rsa::BoxedUint {
    rsa::BoxedUint::from_be_slice_vartime(bytes)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::encoding::base64url;
    use crate::tests::support::keys::{ED25519, P256, RSA, key, public_jwk};

    const SEC1: &str = include_str!("../../../tests/fixtures/jose/p256.sec1.pem");

    fn with_member(jwk: &str, name: &str, value: impl Into<Value>) -> String {
        let mut jwk: Value = serde_json::from_str(jwk).unwrap();
        jwk[name] = value.into();
        jwk.to_string()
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
}
