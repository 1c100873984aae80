//! One-time codes: their values, their time and their URI.

use wasm_bindgen_test::wasm_bindgen_test;

use crate::base::crypto::{TimeStep, Totp};
use crate::base::time::Timestamp;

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
