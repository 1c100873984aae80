//! PKCE (RFC 7636), with S256 only.

use serde::{Deserialize, Serialize};

use crate::base::crypto::{same, sha256};
use crate::base::encoding::{base64url, from_base64url};
use crate::base::error::{Code, Result, ensure};
use crate::base::http::Params;

/// A `code_challenge`: the hash of a secret that only the client which asked for the code has.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CodeChallenge(String);

impl CodeChallenge {
    pub fn of(verifier: &str) -> Self {
        Self(base64url(sha256(verifier)))
    }

    /// The challenge of an authorization request, if it has one.
    pub fn read(params: &Params) -> Result<Option<Self>> {
        let method = params.get("code_challenge_method");
        let Some(challenge) = params.get("code_challenge") else {
            ensure(
                method.is_none(),
                Code::InvalidRequest,
                "code_challenge_method needs a code_challenge",
            )?;
            return Ok(None);
        };
        // With `plain`, whoever sees the request has the verifier too (RFC 9700 §2.1.1).
        ensure(method == Some("S256"), Code::InvalidRequest, "code_challenge_method must be S256")?;
        ensure(
            from_base64url(challenge).is_some_and(|digest| digest.len() == 32),
            Code::InvalidRequest,
            "code_challenge must be a SHA-256 digest in unpadded base64url: 43 characters",
        )?;
        Ok(Some(Self(challenge.to_owned())))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn verify(&self, verifier: &str) -> Result<()> {
        let unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        // A short one could be found from its challenge by guessing (RFC 7636 §4.1, §7.1).
        ensure(
            (43..=128).contains(&verifier.len()) && verifier.bytes().all(unreserved),
            Code::InvalidGrant,
            "code_verifier must be 43 to 128 letters, digits or -._~",
        )?;
        ensure(
            same(Self::of(verifier).0, &self.0),
            Code::InvalidGrant,
            "code_verifier does not match the code_challenge",
        )
    }
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::tests::support::VERIFIER;

    const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

    #[wasm_bindgen_test(unsupported = test)]
    fn the_verifier_of_rfc_7636_meets_its_challenge_and_no_other_does() {
        let sent =
            Params::from_iter([("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]);
        let challenge = CodeChallenge::read(&sent).unwrap().unwrap();
        assert_eq!(CodeChallenge::of(VERIFIER).as_str(), CHALLENGE);
        assert!(challenge.verify(VERIFIER).is_ok());
        assert!(challenge.verify(CHALLENGE).is_err());
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_verifier_is_43_to_128_unreserved_characters() {
        let works = |verifier: String| CodeChallenge::of(&verifier).verify(&verifier).is_ok();
        assert_eq!(
            [42, 43, 128, 129].map(|length| works("~".repeat(length))),
            [false, true, true, false]
        );
        assert!(!works("+".repeat(43)));
    }
}
