//! Other parties' keys, and the verifying of their JWTs.

use serde_json::Value;

use super::alg::Alg;
use super::jws::{Expected, Jws, JwtError};
use super::public_key::{KeyError, PublicKey};
use crate::base::encoding::{Members, Object};
use crate::base::limits;

/// The public keys of a client or an upstream provider (RFC 7517 §5).
#[derive(Clone, Default)]
pub struct KeySet(Vec<Jwk>);

#[derive(Clone)]
struct Jwk {
    key: PublicKey,
    kid: Option<String>,
    /// Entra ID gives none; then the key's type alone binds the algorithm.
    alg: Option<Alg>,
}

impl KeySet {
    /// Passes over keys that it cannot use (RFC 7517 §5).
    pub fn from_jwks(jwks: &Object) -> Option<Self> {
        let mut set = Self::default();
        for jwk in jwks.get("keys")?.as_array()?.iter().filter_map(Value::as_object) {
            set.add(jwk).ok();
        }
        Some(set)
    }

    /// Fails, and says why, if the key cannot verify signatures.
    pub fn add(&mut self, jwk: &Object) -> Result<(), KeyError> {
        // The second is what a SPIFFE bundle says of its JWT keys.
        if jwk.text("use").is_some_and(|purpose| !["sig", "jwt-svid"].contains(&purpose)) {
            return Err(KeyError::NotForSignatures);
        }
        let key = PublicKey::from_jwk(jwk)?;
        let alg = jwk.text("alg").map(|name| {
            let alg = Alg::parse(name).filter(|&alg| key.fits(alg));
            alg.ok_or(KeyError::UnsupportedAlg)
        });
        let (alg, kid) = (alg.transpose()?, jwk.text("kid").map(str::to_owned));
        self.0.push(Jwk { key, kid, alg });
        Ok(())
    }

    /// Checks the signature, issuer, audience, nonce and times. `exp` is required.
    pub fn verify(&self, jws: &Jws, expected: &Expected) -> Result<(), JwtError> {
        if jws.claims.seconds("exp").is_none() {
            return Err(JwtError::NoExpiry);
        }
        let candidates = self.0.iter().filter(|jwk| jwk.may_have_signed(jws));
        let mut verdicts =
            candidates.take(limits::KEYS_TRIED).map(|jwk| jws.verify(&jwk.key, expected));
        let settled = verdicts.find(|verdict| *verdict != Err(JwtError::UnknownKey));
        settled.unwrap_or(Err(JwtError::UnknownKey))
    }
}

impl Jwk {
    fn may_have_signed(&self, jws: &Jws) -> bool {
        let named_otherwise =
            matches!((self.kid.as_deref(), jws.kid()), (Some(a), Some(b)) if a != b);
        !named_otherwise && self.key.fits(jws.alg) && self.alg.is_none_or(|alg| alg == jws.alg)
    }
}
