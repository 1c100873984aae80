//! A sealed value opens whole, as what it was made for, or not at all.

use wasm_bindgen_test::wasm_bindgen_test;

use crate::base::crypto::{Purpose, Sealer};
use crate::tests::support::TestHost;
use crate::tests::{PURPOSES, for_seeds};

const ISSUER: &str = "https://id.example.com";

fn sealer(secrets: &[&str]) -> Sealer {
    Sealer::new(ISSUER, secrets).unwrap()
}

fn seal(sealer: &Sealer) -> Vec<u8> {
    sealer.seal(&TestHost::new(), Purpose::Code, b"context", b"plain").unwrap()
}

fn opens(sealer: &Sealer, sealed: &[u8]) -> bool {
    sealer.open(Purpose::Code, b"context", sealed).is_some()
}

#[wasm_bindgen_test(unsupported = test)]
fn any_bytes_come_back_and_cost_41_more() {
    let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
    for_seeds(50, |rng| {
        let plain: Vec<_> = (0..rng.usize(..300)).map(|_| rng.u8(..)).collect();
        let sealed = sealer.seal(&host, Purpose::Record, b"", &plain).unwrap();
        assert_eq!(sealed.len(), plain.len() + 41);
        assert_eq!(sealer.open(Purpose::Record, b"", &sealed), Some(plain));
    });
}

#[wasm_bindgen_test(unsupported = test)]
fn a_value_is_never_sealed_alike_twice() {
    let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
    let [first, second] =
        [(); 2].map(|()| sealer.seal(&host, Purpose::Code, b"", &[0; 16]).unwrap());
    assert_ne!(first[25..], second[25..]);
}

#[wasm_bindgen_test(unsupported = test)]
fn no_bit_can_be_flipped_and_no_byte_cut_or_added() {
    let sealer = sealer(&["secret"]);
    let sealed = seal(&sealer);
    assert!(opens(&sealer, &sealed));
    for bit in 0..sealed.len() * 8 {
        let mut flipped = sealed.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert!(!opens(&sealer, &flipped), "bit {bit}");
    }
    assert!(!(0..sealed.len()).any(|length| opens(&sealer, &sealed[..length])));
    assert!(!opens(&sealer, &[&sealed[..], &[0]].concat()));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_value_opens_for_its_own_purpose_alone() {
    let (host, sealer) = (TestHost::new(), sealer(&["secret"]));
    for &own in PURPOSES {
        let sealed = sealer.seal(&host, own, b"", b"plain").unwrap();
        for &purpose in PURPOSES {
            assert_eq!(sealer.open(purpose, b"", &sealed).is_some(), purpose == own);
        }
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_value_opens_in_no_other_context() {
    let sealer = sealer(&["secret"]);
    for other in ["", "contex", "context\0"] {
        assert_eq!(sealer.open(Purpose::Code, other.as_bytes(), &seal(&sealer)), None);
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn issuers_that_share_a_secret_share_no_value() {
    let other = Sealer::new(&format!("{ISSUER}/"), &["secret"]).unwrap();
    assert!(!opens(&other, &seal(&sealer(&["secret"]))));
}

#[wasm_bindgen_test(unsupported = test)]
fn neighbouring_steps_of_a_rotation_open_each_others_values() {
    let steps = [&["old"][..], &["old", "new"], &["new", "old"], &["new"]].map(sealer);
    for pair in steps.windows(2) {
        assert!(opens(&pair[0], &seal(&pair[1])) && opens(&pair[1], &seal(&pair[0])));
    }
    assert!(!opens(&steps[3], &seal(&steps[0])));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_fingerprint_depends_on_the_first_secret_and_on_where_its_parts_end() {
    let of = |secrets, parts: [&str; 2]| sealer(secrets).fingerprint(&parts.map(str::as_bytes));
    let usual = of(&["old"], ["ab", "c"]);
    assert_eq!(of(&["old", "new"], ["ab", "c"]), usual);
    assert_ne!(of(&["new", "old"], ["ab", "c"]), usual);
    assert_ne!(of(&["old"], ["a", "bc"]), usual);
}
