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
        // Or a leaked JWT would work for good (RFC 7523 §3, OpenID Connect Core §2).
        if jws.claims.seconds("exp").is_none() {
            return Err(JwtError::NoExpiry);
        }
        let candidates = self.0.iter().filter(|jwk| jwk.may_have_signed(jws));
        // Bounded, since a stranger may have published the set and sent the JWT too.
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
        // The JWT must not choose how a key is used (RFC 8725 §3.1). Only an RSA key with no `alg`
        // serves several algorithms.
        !named_otherwise && self.key.fits(jws.alg) && self.alg.is_none_or(|alg| alg == jws.alg)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::encoding::to_json;
    use crate::base::time::Timestamp;
    use crate::tests::support::MINUTE;
    use crate::tests::support::keys::{ED25519, P256, RSA, jws, jwt, key, public_jwk};

    const NOW: u64 = 1_800_000_000;

    fn claims(changes: &Value) -> Value {
        let usual = json!({"iss": "them", "aud": "us", "nonce": "n", "exp": NOW + 60});
        let mut claims = usual.as_object().unwrap().clone();
        claims.extend(changes.as_object().unwrap().clone());
        claims.retain(|_, value| !value.is_null());
        claims.into()
    }

    fn verify(keys: &[Value], compact: &str) -> Result<(), JwtError> {
        let set = KeySet::from_jwks(json!({"keys": keys}).as_object().unwrap()).unwrap();
        let expected = Expected {
            issuer: Some("them"),
            types: &[],
            audiences: &["us"],
            nonce: Some("n"),
            now: Timestamp::from_secs(NOW),
            clock_skew: MINUTE,
        };
        set.verify(&Jws::parse(compact).unwrap(), &expected)
    }

    fn verify_claims(changes: &Value) -> Result<(), JwtError> {
        verify(&[public_jwk(ED25519)], &jwt(ED25519, json!({}), &claims(changes)))
    }

    fn jwk_with(key: &str, name: &str, value: &str) -> Value {
        let mut jwk = public_jwk(key);
        jwk[name] = value.into();
        jwk
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn every_advertised_algorithm_verifies() {
        let keys = [RSA, P256, ED25519].map(key);
        let jwks = keys.each_ref().map(|key| key.public.to_jwk().into());
        for name in Alg::NAMES {
            let alg = Alg::parse(name).unwrap();
            let key = keys.iter().find(|key| key.public.fits(alg)).unwrap();
            let compact =
                jws(key, alg, &to_json(&json!({"alg": name})), &to_json(&claims(&json!({}))));
            assert_eq!(verify(&jwks, &compact), Ok(()), "{name}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn claims_within_the_clock_skew_or_among_several_audiences_pass() {
        for changes in [
            json!({"exp": NOW - 59}),
            json!({"exp": NOW as f64 + 0.5}),
            json!({"nbf": NOW + 59, "iat": NOW + 59}),
            json!({"aud": ["others", "us"]}),
        ] {
            assert_eq!(verify_claims(&changes), Ok(()), "{changes}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_claim_that_is_wrong_or_missing_fails_for_good() {
        use JwtError::*;
        let (issuer, audience) = (WrongIssuer("them".into()), WrongAudience("us".into()));
        for (changes, error) in [
            (json!({"iss": "them/"}), issuer.clone()),
            (json!({"iss": null}), issuer),
            (json!({"aud": "others"}), audience.clone()),
            (json!({"aud": []}), audience.clone()),
            (json!({"aud": null}), audience),
            (json!({"nonce": "m"}), WrongNonce),
            (json!({"nonce": null}), WrongNonce),
            (json!({"exp": NOW - 61}), Expired),
            (json!({"exp": "never"}), NoExpiry),
            (json!({"exp": null}), NoExpiry),
            (json!({"nbf": NOW + 61}), NotYetValid),
            (json!({"iat": NOW + 61}), NotYetValid),
            // Too large for 32 bits, in which it would be now.
            (json!({"nbf": NOW + (1 << 32)}), NotYetValid),
        ] {
            assert_eq!(verify_claims(&changes), Err(error), "{changes}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_key_that_the_set_rules_out_is_unknown() {
        let compact = jwt(ED25519, json!({"kid": "one"}), &claims(&json!({})));
        let ruled_out = [
            public_jwk(P256),
            jwk_with(ED25519, "kid", "two"),
            jwk_with(ED25519, "use", "enc"),
            jwk_with(ED25519, "alg", "ES256"),
            json!({"kty": "oct", "k": "AA"}),
            json!("no key"),
        ];
        assert_eq!(verify(&ruled_out, &compact), Err(JwtError::UnknownKey));
        let with_its_own = [&ruled_out[..], &[jwk_with(ED25519, "kid", "one")]].concat();
        assert_eq!(verify(&with_its_own, &compact), Ok(()));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_jwt_that_names_no_key_is_tried_with_each() {
        // The second public key of RFC 8032 §7.1.
        let other = jwk_with(ED25519, "x", "PUAXw-hDiVqStwqnTRt-vJyYLM8uxJaMwM1V8Sr0Zgw");
        let compact = jwt(ED25519, json!({}), &claims(&json!({})));
        assert_eq!(verify(&[other, public_jwk(ED25519)], &compact), Ok(()));
    }
}
