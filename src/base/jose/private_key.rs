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
