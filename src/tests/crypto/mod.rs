//! Cryptography, with the RFCs' known answers. These also run as 32-bit Wasm.

mod key_files;
mod key_sets;
mod one_time_codes;
mod passkeys;
mod proofs;
mod sealing;
mod signatures;

use crate::base::encoding::{Members, json_object};

fn vector(name: &str) -> String {
    let vectors = json_object(include_bytes!("../../../tests/fixtures/jose/vectors.json"));
    vectors.unwrap().text(name).unwrap().to_owned()
}
