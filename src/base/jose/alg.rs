//! The signature algorithms. There is no `none`, and nothing symmetric.

use sha2::{Digest, Sha256, Sha384, Sha512};

/// A JWS algorithm (RFC 7518 §3.1, RFC 8037 §3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alg {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Es256,
    EdDsa,
}

impl Alg {
    /// Every name that [`Alg::parse`] knows. `Ed25519` is RFC 9864's name for `EdDSA`.
    pub const NAMES: [&str; 7] = ["RS256", "RS384", "RS512", "PS256", "ES256", "EdDSA", "Ed25519"];

    pub fn parse(name: &str) -> Option<Self> {
        Some(match name {
            "RS256" => Self::Rs256,
            "RS384" => Self::Rs384,
            "RS512" => Self::Rs512,
            "PS256" => Self::Ps256,
            "ES256" => Self::Es256,
            "EdDSA" | "Ed25519" => Self::EdDsa,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Rs384 => "RS384",
            Self::Rs512 => "RS512",
            Self::Ps256 => "PS256",
            Self::Es256 => "ES256",
            Self::EdDsa => "EdDSA",
        }
    }

    /// The hash that goes with the algorithm, as `at_hash` needs it (OpenID Connect Core §3.1.3.6).
    pub fn digest(self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::Rs256 | Self::Ps256 | Self::Es256 => Sha256::digest(message).to_vec(),
            Self::Rs384 => Sha384::digest(message).to_vec(),
            Self::Rs512 | Self::EdDsa => Sha512::digest(message).to_vec(),
        }
    }

    /// The padding of the `RS*` algorithms.
    pub(super) fn pkcs1v15(self) -> Option<rsa::Pkcs1v15Sign> {
        match self {
            Self::Rs256 => Some(rsa::Pkcs1v15Sign::new::<Sha256>()),
            Self::Rs384 => Some(rsa::Pkcs1v15Sign::new::<Sha384>()),
            Self::Rs512 => Some(rsa::Pkcs1v15Sign::new::<Sha512>()),
            Self::Ps256 | Self::Es256 | Self::EdDsa => None,
        }
    }

    /// The hash function's name for the host's signer, where it has the algorithm.
    pub(super) fn host_hash(self) -> Option<&'static str> {
        match self {
            Self::Rs256 | Self::Es256 => Some("sha256"),
            Self::Rs384 => Some("sha384"),
            Self::Rs512 => Some("sha512"),
            Self::Ps256 | Self::EdDsa => None,
        }
    }
}
