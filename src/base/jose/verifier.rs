//! `jwt-simple` has a type for each algorithm. This is the one type that stands for them all.

use jwt_simple::prelude::{
    self as jwt, ECDSAP256PublicKeyLike, EdDSAPublicKeyLike, NoCustomClaims, RSAPublicKeyLike,
    VerificationOptions,
};
use p256::ecdsa::signature::Verifier as _;
use superboring::pkey::PKey;

use super::alg::Alg;
use super::public_key::PublicKey;

/// A public key, bound to one algorithm.
pub enum Verifier {
    Rs256(jwt::RS256PublicKey),
    Rs384(jwt::RS384PublicKey),
    Rs512(jwt::RS512PublicKey),
    Ps256(jwt::PS256PublicKey),
    Es256(jwt::ES256PublicKey),
    EdDsa(jwt::Ed25519PublicKey),
}

impl Verifier {
    /// `None` if the key is not of the algorithm's type.
    pub fn new(key: &PublicKey, alg: Alg) -> Option<Self> {
        use PublicKey::{Ed25519, P256, Rsa};
        let verifier = match (key, alg) {
            (Rsa { n, e }, Alg::Rs256) => {
                jwt::RS256PublicKey::from_components(n, e).map(Self::Rs256)
            }
            (Rsa { n, e }, Alg::Rs384) => {
                jwt::RS384PublicKey::from_components(n, e).map(Self::Rs384)
            }
            (Rsa { n, e }, Alg::Rs512) => {
                jwt::RS512PublicKey::from_components(n, e).map(Self::Rs512)
            }
            (Rsa { n, e }, Alg::Ps256) => {
                jwt::PS256PublicKey::from_components(n, e).map(Self::Ps256)
            }
            (P256(key), Alg::Es256) => {
                jwt::ES256PublicKey::from_bytes(&key.to_sec1_bytes()).map(Self::Es256)
            }
            (Ed25519(key), Alg::EdDsa) => {
                jwt::Ed25519PublicKey::from_bytes(&**key).map(Self::EdDsa)
            }
            _ => return None,
        };
        verifier.ok()
    }

    /// Verifies a whole JWT.
    pub fn verify_token(
        &self,
        compact: &str,
        options: VerificationOptions,
    ) -> Result<(), jwt_simple::Error> {
        let options = Some(options);
        let claims = match self {
            Self::Rs256(key) => key.verify_token::<NoCustomClaims>(compact, options),
            Self::Rs384(key) => key.verify_token(compact, options),
            Self::Rs512(key) => key.verify_token(compact, options),
            Self::Ps256(key) => key.verify_token(compact, options),
            Self::Es256(key) => key.verify_token(compact, options),
            Self::EdDsa(key) => key.verify_token(compact, options),
        };
        claims.map(drop)
    }

    /// Verifies a bare signature, with the key and the code that [`Verifier::verify_token`] ends in.
    pub fn verify_bytes(&self, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Rs256(key) => verify_rsa(key, message, signature),
            Self::Rs384(key) => verify_rsa(key, message, signature),
            Self::Rs512(key) => verify_rsa(key, message, signature),
            Self::Ps256(key) => verify_rsa(key, message, signature),
            Self::Es256(key) => {
                p256::ecdsa::Signature::from_slice(signature).is_ok_and(|signature| {
                    key.public_key().as_ref().verify(message, &signature).is_ok()
                })
            }
            Self::EdDsa(key) => {
                ed25519_compact::Signature::from_slice(signature).is_ok_and(|signature| {
                    key.public_key().as_ref().verify(message, &signature).is_ok()
                })
            }
        }
    }
}

fn verify_rsa<K: RSAPublicKeyLike>(key: &K, message: &[u8], signature: &[u8]) -> bool {
    let verify = || {
        let public = PKey::from_rsa(key.public_key().as_ref().clone())?;
        let mut verifier = superboring::sign::Verifier::new(K::hash(), &public)?;
        verifier.set_rsa_padding(key.padding_scheme())?;
        verifier.update(message)?;
        verifier.verify(signature)
    };
    verify().unwrap_or(false)
}
