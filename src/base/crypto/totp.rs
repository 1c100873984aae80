//! Time-based one-time passwords (RFC 6238), with the parameters that every authenticator app takes:
//! SHA-1, six digits and thirty seconds.

use data_encoding::BASE32_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use sha1::Sha1;

use super::secret::same;
use crate::base::time::Timestamp;

const STEP_SECS: u64 = 30;

/// The secret that the provider shares with a user's app.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Totp(pub [u8; 20]);

/// The thirty seconds that one code belongs to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeStep(pub u64);

impl TimeStep {
    pub fn at(time: Timestamp) -> Self {
        Self(time.secs() / STEP_SECS)
    }

    /// When its code is no longer accepted.
    pub fn end(self) -> Timestamp {
        Timestamp::from_secs((self.0 + 2) * STEP_SECS)
    }
}

impl Totp {
    /// The step whose code `typed` is. One step either way is allowed, for clocks and slow fingers.
    pub fn step_of(self, typed: &str, now: Timestamp) -> Option<TimeStep> {
        let TimeStep(present) = TimeStep::at(now);
        let steps = (present.saturating_sub(1)..=present + 1).map(TimeStep);
        // Every step is compared, so that the time taken does not say which was right.
        steps
            .filter(|&step| self.code(step).is_some_and(|code| same(code, typed)))
            .fold(None, |_, step| Some(step))
    }

    /// RFC 4226 §5.3.
    pub fn code(self, step: TimeStep) -> Option<String> {
        let mac = Hmac::<Sha1>::new_from_slice(&self.0).ok()?.chain_update(step.0.to_be_bytes());
        let digest = mac.finalize().into_bytes();
        let picked = digest.get(usize::from(digest.last()? & 0xf)..)?.first_chunk()?;
        Some(format!("{:06}", (u32::from_be_bytes(*picked) & 0x7fff_ffff) % 1_000_000))
    }

    /// The secret as apps take it by hand.
    pub fn key(self) -> String {
        BASE32_NOPAD.encode(&self.0)
    }

    /// The URI that apps take from a QR code or a link.
    pub fn uri(self, issuer: &str, account: &str) -> String {
        // Apps split the label at its colon, even at one that is escaped.
        let escape =
            |text: &str| utf8_percent_encode(&text.replace(':', " "), NON_ALPHANUMERIC).to_string();
        let (issuer, account) = (escape(issuer), escape(account));
        format!("otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}", self.key())
    }
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;

    const SECRET: Totp = Totp(*b"12345678901234567890");

    /// The last six digits of RFC 6238's values for SHA-1.
    #[wasm_bindgen_test(unsupported = test)]
    fn codes_are_those_of_the_rfc() {
        for (secs, code) in [
            (59, "287082"),
            (1_111_111_109, "081804"),
            (1_234_567_890, "005924"),
            (20_000_000_000, "353130"),
        ] {
            assert_eq!(SECRET.code(TimeStep::at(Timestamp::from_secs(secs))).unwrap(), code);
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_code_is_good_one_step_either_way_and_until_its_end() {
        let (step, code) = (TimeStep(100), SECRET.code(TimeStep(100)).unwrap());
        let at = |secs| SECRET.step_of(&code, Timestamp::from_secs(secs));
        let end = step.end().secs();
        assert_eq!([2969, 2970, end - 1, end].map(at), [None, Some(step), Some(step), None]);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn names_stay_text_in_the_uri() {
        assert_eq!(
            SECRET.uri("A&B: Co", "corp:ann?x"),
            "otpauth://totp/A%26B%20%20Co:corp%20ann%3Fx?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&issuer=A%26B%20%20Co"
        );
    }
}
