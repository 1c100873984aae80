//! JWTs in the compact JWS form (RFC 7515 §7.1), and their verification.
//!
//! `jwt-simple` does the verifying. This file chooses its options and words its errors.

use std::collections::HashSet;
use std::time::Duration;

use jwt_simple::JWTError;
use jwt_simple::prelude::{self as jwt, VerificationOptions};

use super::alg::Alg;
use super::public_key::PublicKey;
use super::verifier::Verifier;
use crate::base::encoding::{Members, Object, from_base64url, json_object};
use crate::base::time::Timestamp;

/// A JWT that has been taken apart, and **not** verified.
pub struct Jws<'a> {
    pub alg: Alg,
    pub header: Object,
    pub claims: Object,
    compact: &'a str,
    signed: &'a str,
    signature: Vec<u8>,
}

/// Among [`Expected::types`], it stands for every type that ends so.
pub const ANY_TYPED: &str = "+jwt";

/// The `typ` of a logout token (Back-Channel Logout §2.4).
pub const LOGOUT_TYPE: &str = "logout+jwt";

/// What a JWT must say.
pub struct Expected<'a> {
    /// `None` where the keys alone say who made it.
    pub issuer: Option<&'a str>,
    /// The `typ` values that will do besides `JWT` and none, in lower case.
    pub types: &'a [&'a str],
    /// Any one of them.
    pub audiences: &'a [&'a str],
    pub nonce: Option<&'a str>,
    pub now: Timestamp,
    pub clock_skew: Duration,
}

/// Why a JWT is not accepted. It says what to change, and quotes nothing of the token, as a parser's
/// own message could.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JwtError {
    #[error("it is not a signed JWT")]
    Malformed,
    #[error("it has a crit header, and no extension is supported")]
    CriticalHeader,
    #[error("its alg must be RS256, RS384, RS512, PS256, ES256 or EdDSA")]
    UnsupportedAlg,
    /// A newer copy of the key set might help.
    #[error("no known key of its kid and alg verifies its signature")]
    UnknownKey,
    #[error("its typ is that of another kind of JWT")]
    WrongType,
    #[error("its iss must be {0}")]
    WrongIssuer(String),
    #[error("its aud must be {0}")]
    WrongAudience(String),
    #[error("its nonce is not the one sent")]
    WrongNonce,
    #[error("it has no exp")]
    NoExpiry,
    #[error("it has expired")]
    Expired,
    #[error("its iat or nbf is in the future; they count seconds")]
    NotYetValid,
    #[error("a header or a claim has the wrong type, or it carries its own jwk")]
    BadMember,
}

impl<'a> Jws<'a> {
    /// Refuses `none`, symmetric algorithms and critical extensions.
    pub fn parse(compact: &'a str) -> Result<Self, JwtError> {
        let object = |part| json_object(&from_base64url(part)?).ok();
        let (signed, signature) = compact.rsplit_once('.').ok_or(JwtError::Malformed)?;
        let (header, claims) = signed.split_once('.').ok_or(JwtError::Malformed)?;
        let header = object(header).ok_or(JwtError::Malformed)?;
        // An extension may change what the JWT means, so it cannot be ignored (RFC 7515 §4.1.11).
        if header.contains_key("crit") {
            return Err(JwtError::CriticalHeader);
        }
        // `none` needs no key, and with `HS256` a public key could be the secret (RFC 8725 §2.1).
        let alg = header.text("alg").and_then(Alg::parse);
        Ok(Self {
            alg: alg.ok_or(JwtError::UnsupportedAlg)?,
            header,
            claims: object(claims).ok_or(JwtError::Malformed)?,
            compact,
            signed,
            signature: from_base64url(signature).ok_or(JwtError::Malformed)?,
        })
    }

    pub fn kid(&self) -> Option<&str> {
        self.header.text("kid")
    }

    /// Whether its `typ` is `wanted`, which is in lower case (RFC 7515 §4.1.9).
    pub fn has_type(&self, wanted: &str) -> bool {
        let typ = self.header.text("typ").map(str::to_ascii_lowercase);
        typ.is_some_and(|typ| typ.strip_prefix("application/").unwrap_or(&typ) == wanted)
    }

    /// Checks the signature, and the type and the claims that `expected` describes.
    pub fn verify(&self, key: &PublicKey, expected: &Expected) -> Result<(), JwtError> {
        let is_expected = |typ: &&str| {
            *typ == ANY_TYPED
                && self
                    .header
                    .text("typ")
                    .is_some_and(|own| own.to_ascii_lowercase().ends_with(ANY_TYPED))
                || self.has_type(typ)
        };
        // One key signs JWTs of several kinds, which `typ` tells apart (RFC 8725 §3.11). Many have
        // no type of their own, so the caller has to know those by their claims.
        if self.header.contains_key("typ") && !["jwt"].iter().chain(expected.types).any(is_expected)
        {
            return Err(JwtError::WrongType);
        }
        let set = |texts: &[&str]| Some(HashSet::from_iter(texts.iter().map(|&t| t.to_owned())));
        let options = VerificationOptions {
            allowed_issuers: expected.issuer.and_then(|issuer| set(&[issuer])),
            required_signature_type: self.header.text("typ").map(str::to_owned),
            allowed_audiences: set(expected.audiences),
            required_nonce: expected.nonce.map(str::to_owned),
            artificial_time: Some(jwt::UnixTimeStamp::from_secs(expected.now.secs())),
            time_tolerance: Some(jwt::Duration::from_secs(expected.clock_skew.as_secs())),
            ..VerificationOptions::default()
        };
        let verdict = Verifier::new(key, self.alg)
            .ok_or(JwtError::UnknownKey)?
            .verify_token(self.compact, options);
        verdict.map_err(|error| translate(error.downcast_ref(), expected))
    }

    /// Checks the signature alone, for a caller that has its own rules for the type and the claims.
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let Some(verifier) = Verifier::new(key, self.alg) else { return false };
        let any_claims = VerificationOptions {
            // Nothing has expired at the epoch.
            artificial_time: Some(jwt::UnixTimeStamp::from_secs(0)),
            time_tolerance: None,
            accept_future: true,
            required_signature_type: self.header.text("typ").map(str::to_owned),
            max_header_length: Some(self.compact.len()),
            ..VerificationOptions::default()
        };
        match verifier.verify_token(self.compact, any_claims) {
            Ok(()) => true,
            Err(error) if error.is::<JWTError>() => false,
            // It cannot read every header: not a DPoP proof's, whose `jwk` it takes for a string,
            // nor all that a header map can hold. Its key still checks the signature.
            Err(_) => verifier.verify_bytes(self.signed.as_bytes(), &self.signature),
        }
    }
}

fn translate(error: Option<&JWTError>, expected: &Expected) -> JwtError {
    use JWTError::*;
    match error {
        Some(InvalidSignature) => JwtError::UnknownKey,
        Some(RequiredIssuerMismatch | RequiredIssuerMissing) => {
            JwtError::WrongIssuer(expected.issuer.unwrap_or_default().to_owned())
        }
        Some(RequiredAudienceMismatch | RequiredAudienceMissing) => JwtError::WrongAudience(
            expected.audiences.first().copied().unwrap_or_default().to_owned(),
        ),
        Some(RequiredNonceMismatch | RequiredNonceMissing) => JwtError::WrongNonce,
        Some(TokenHasExpired) => JwtError::Expired,
        Some(ClockDrift | TokenNotValidYet) => JwtError::NotYetValid,
        _ => JwtError::BadMember,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::encoding::base64url;
    use crate::tests::support::keys::{ED25519, P256, jws, key, vector};

    #[wasm_bindgen_test(unsupported = test)]
    fn the_jws_of_rfc_7515_comes_apart() {
        let compact = vector("rfc7515_a3");
        let jws = Jws::parse(&compact).unwrap();
        assert_eq!((jws.alg, jws.kid()), (Alg::Es256, None));
        assert_eq!(jws.claims.seconds("exp"), Some(1_300_819_380));
        assert!(jws.is_signed_by(&key(P256).public));
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_jws_that_is_unsigned_symmetric_or_critical_is_refused() {
        let key = key(ED25519);
        for (header, cause) in [
            (json!({}), JwtError::UnsupportedAlg),
            (json!({"alg": "none"}), JwtError::UnsupportedAlg),
            (json!({"alg": "HS256"}), JwtError::UnsupportedAlg),
            (json!({"alg": "eddsa"}), JwtError::UnsupportedAlg),
            (json!({"alg": "EdDSA", "crit": []}), JwtError::CriticalHeader),
            (json!(["EdDSA"]), JwtError::Malformed),
        ] {
            let compact = jws(&key, Alg::EdDsa, header.to_string().as_bytes(), b"{}");
            assert_eq!(Jws::parse(&compact).err(), Some(cause), "{header}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_jws_has_exactly_three_parts() {
        let header = base64url(r#"{"alg":"ES256"}"#);
        assert!(Jws::parse(&format!("{header}.e30.AA")).is_ok());
        for rest in ["", ".e30", "..AA", ".e30.AA.AA", ".e30.AA=="] {
            assert!(Jws::parse(&format!("{header}{rest}")).is_err(), "{rest}");
        }
    }
}
