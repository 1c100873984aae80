//! Other parties' keys, and the verifying of their JWTs.

use std::collections::HashSet;
use std::time::Duration;

use jwt_simple::JWTError;
use jwt_simple::prelude::{
    self as jwt, ECDSAP256PublicKeyLike, EdDSAPublicKeyLike, NoCustomClaims, RSAPublicKeyLike,
    VerificationOptions,
};
use serde_json::Value;

use super::{Alg, Jws, PublicKey};
use crate::codec::{Members, Object};
use crate::limits;
use crate::time::Timestamp;

#[derive(Default)]
pub struct KeySet(Vec<Jwk>);

struct Jwk {
    key: PublicKey,
    kid: Option<String>,
    /// Entra ID gives none; then the key's type alone binds the algorithm.
    alg: Option<Alg>,
}

/// What a JWT must say.
pub struct Expected<'a> {
    pub issuer: &'a str,
    /// Any one of them.
    pub audiences: &'a [&'a str],
    pub nonce: Option<&'a str>,
    pub now: Timestamp,
    pub clock_skew: Duration,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Rejection {
    /// A newer copy of the set might help.
    UnknownKey,
    Invalid(String),
}

impl std::fmt::Display for Rejection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::UnknownKey => "no known key of its kid and alg verifies its signature",
            Self::Invalid(reason) => reason,
        })
    }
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

    pub fn add(&mut self, jwk: &Object) -> Result<(), &'static str> {
        if jwk.text("use").is_some_and(|purpose| purpose != "sig") {
            return Err("the key's use is not \"sig\"");
        }
        let key = PublicKey::from_jwk(jwk)?;
        let alg = jwk.text("alg").map(|name| {
            let alg = Alg::parse(name).filter(|&alg| key.fits(alg));
            alg.ok_or("the key's alg is not supported, or does not fit its type")
        });
        let (alg, kid) = (alg.transpose()?, jwk.text("kid").map(str::to_owned));
        self.0.push(Jwk { key, kid, alg });
        Ok(())
    }

    /// Checks the signature, issuer, audience, nonce and times. `exp` is required.
    pub fn verify(&self, jws: &Jws, expected: &Expected) -> Result<(), Rejection> {
        if jws.claims.seconds("exp").is_none() {
            return Err(Rejection::Invalid("it has no exp".into()));
        }
        let candidates = self.0.iter().filter(|jwk| jwk.may_have_signed(jws));
        for jwk in candidates.take(limits::KEYS_TRIED) {
            match jwk.verify(jws, expected) {
                Ok(()) => return Ok(()),
                Err(error) => match error.downcast_ref() {
                    Some(JWTError::InvalidSignature) => {}
                    known => return Err(Rejection::Invalid(explain(known, expected))),
                },
            }
        }
        Err(Rejection::UnknownKey)
    }
}

/// Says what to change, and quotes nothing of the token, as a parser's own message could.
fn explain(error: Option<&JWTError>, expected: &Expected) -> String {
    use JWTError::*;
    match error {
        Some(RequiredIssuerMismatch | RequiredIssuerMissing) => {
            format!("its iss must be {}", expected.issuer)
        }
        Some(RequiredAudienceMismatch | RequiredAudienceMissing) => {
            format!("its aud must be {}", expected.audiences.first().unwrap_or(&""))
        }
        Some(RequiredNonceMismatch | RequiredNonceMissing) => {
            "its nonce is not the one sent".into()
        }
        Some(TokenHasExpired) => "it has expired".into(),
        Some(ClockDrift | TokenNotValidYet) => {
            "its iat or nbf is in the future; they count seconds".into()
        }
        Some(NotJWT) => "its typ is not that of a JWT".into(),
        _ => "a header or a claim has the wrong type, or it carries its own jwk".into(),
    }
}

impl Jwk {
    fn may_have_signed(&self, jws: &Jws) -> bool {
        let named_otherwise =
            matches!((self.kid.as_deref(), jws.kid()), (Some(a), Some(b)) if a != b);
        !named_otherwise && self.key.fits(jws.alg) && self.alg.is_none_or(|alg| alg == jws.alg)
    }

    fn verify(&self, jws: &Jws, expected: &Expected) -> Result<(), jwt_simple::Error> {
        let set = |texts: &[&str]| Some(HashSet::from_iter(texts.iter().map(|&t| t.to_owned())));
        let options = Some(VerificationOptions {
            allowed_issuers: set(&[expected.issuer]),
            allowed_audiences: set(expected.audiences),
            required_nonce: expected.nonce.map(str::to_owned),
            artificial_time: Some(jwt::UnixTimeStamp::from_secs(expected.now.secs())),
            time_tolerance: Some(jwt::Duration::from_secs(expected.clock_skew.as_secs())),
            ..VerificationOptions::default()
        });
        macro_rules! verify {
            ($key:expr) => {
                $key?.verify_token::<NoCustomClaims>(jws.compact, options).map(drop)
            };
        }
        match (&self.key, jws.alg) {
            (PublicKey::Rsa { n, e }, Alg::Rs384) => {
                verify!(jwt::RS384PublicKey::from_components(n, e))
            }
            (PublicKey::Rsa { n, e }, Alg::Rs512) => {
                verify!(jwt::RS512PublicKey::from_components(n, e))
            }
            (PublicKey::Rsa { n, e }, Alg::Ps256) => {
                verify!(jwt::PS256PublicKey::from_components(n, e))
            }
            (PublicKey::Rsa { n, e }, _) => verify!(jwt::RS256PublicKey::from_components(n, e)),
            (PublicKey::P256(key), _) => {
                verify!(jwt::ES256PublicKey::from_bytes(&key.to_sec1_bytes()))
            }
            (PublicKey::Ed25519(key), _) => verify!(jwt::Ed25519PublicKey::from_bytes(&**key)),
        }
    }
}
