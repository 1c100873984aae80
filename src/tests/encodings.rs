//! base64url, hex, forms and JSON. These also run as 32-bit Wasm.

use serde_json::json;
use wasm_bindgen_test::wasm_bindgen_test;

use super::{for_seeds, text_of};
use crate::base::crypto::sha256;
use crate::base::encoding::{Members, base64url, from_base64url, from_hex, json_object, number};
use crate::base::http::{Params, encode_form, with_query};
use crate::base::limits;

#[track_caller]
fn assert_decodes(encoded: &str, expected: &[(&str, &str)]) {
    let params = Params::parse(encoded.as_bytes()).unwrap();
    assert_eq!(params.iter().collect::<Vec<_>>(), expected);
}

#[wasm_bindgen_test(unsupported = test)]
fn base64url_gives_the_answers_of_rfc_4648_and_rfc_7515() {
    let answers: [(&[u8], _); 6] = [
        (b"", ""),
        (b"f", "Zg"),
        (b"fo", "Zm8"),
        (b"foo", "Zm9v"),
        (b"foobar", "Zm9vYmFy"),
        (&[3, 236, 255, 224, 193], "A-z_4ME"),
    ];
    for (bytes, text) in answers {
        assert_eq!(base64url(bytes), text);
        assert_eq!(from_base64url(text).unwrap(), bytes);
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_value_has_one_spelling_in_base64url() {
    for other in ["Zg==", "Zh", "Z", " Zg", "Zg\n", "A+z/4ME"] {
        assert_eq!(from_base64url(other), None, "{other:?}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn hex_is_whole_bytes_in_either_case() {
    assert_eq!(from_hex("00fFa9").unwrap(), [0, 255, 169]);
    for other in ["0", "0g", "+1", "0x01", "é"] {
        assert_eq!(from_hex(other), None, "{other:?}");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn sha256_gives_the_answer_of_fips_180() {
    let answer = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(from_hex(answer).unwrap(), sha256("abc"));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_form_decodes_as_in_rfc_6749_appendix_b() {
    assert_decodes("a=+%25%26%2B%C2%A3%E2%82%AC", &[("a", " %&+£€")]);
}

#[wasm_bindgen_test(unsupported = test)]
fn a_parameter_with_no_value_counts_as_left_out() {
    assert_decodes("a&b=&&c=1&", &[("c", "1")]);
}

#[wasm_bindgen_test(unsupported = test)]
fn a_form_is_decoded_once_and_what_is_no_escape_is_kept() {
    assert_decodes(
        "a=%2541&b=100%&c=%zz&d=x=y;z",
        &[("a", "%41"), ("b", "100%"), ("c", "%zz"), ("d", "x=y;z")],
    );
}

#[wasm_bindgen_test(unsupported = test)]
fn a_form_that_is_not_utf8_is_refused_rather_than_mended() {
    for form in [b"a=%ff".as_slice(), b"%c3=1", b"a=\xff", b"a=%ed%a0%80"] {
        assert_eq!(Params::parse(form).err().unwrap().description(), "parameters must be UTF-8");
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn a_form_may_have_as_many_parameters_as_the_limit_and_no_more() {
    let parse = |count| Params::parse("a=1&".repeat(count).as_bytes());
    assert!(parse(limits::PARAMETERS).is_ok());
    assert!(parse(limits::PARAMETERS + 1).is_err());
}

#[wasm_bindgen_test(unsupported = test)]
fn only_resource_may_be_repeated_however_it_is_spelt() {
    let check = |form: &str| Params::parse(form.as_bytes()).unwrap().reject_repeats();
    assert!(check("resource=a&resource=b&state=1&state=").is_ok());
    let error = check("state=1&st%61te=1").unwrap_err();
    assert_eq!(error.description(), "state is repeated; send it once");
}

#[wasm_bindgen_test(unsupported = test)]
fn any_text_survives_a_form() {
    const PIECES: &[&str] = &["a", " ", "+", "%", "%41", "&", "=", "#", "\0", "\r\n", "å", "😀"];
    for_seeds(200, |rng| {
        let (name, value) = (text_of(rng, PIECES, 5), text_of(rng, PIECES, 9) + "!");
        let pairs = [(&*name, &*value), (&*value, &*value)];
        assert_decodes(&encode_form(&pairs), &pairs);
    });
}

#[wasm_bindgen_test(unsupported = test)]
fn adding_to_a_query_keeps_what_it_has_to_the_letter() {
    for (uri, joined) in [
        ("https://a.example/cb", "https://a.example/cb?code=x+y"),
        ("https://a.example/cb?", "https://a.example/cb?code=x+y"),
        ("https://a.example/cb?t=%7e&u", "https://a.example/cb?t=%7e&u&code=x+y"),
    ] {
        assert_eq!(with_query(uri, &[("code", "x y")]), joined);
        assert_eq!(with_query(uri, &[]), uri);
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn json_from_outside_is_an_object_of_bounded_depth() {
    let nested = |depth| format!("{}0{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
    assert!(json_object(nested(limits::JSON_DEPTH).as_bytes()).is_ok());
    for other in [&nested(limits::JSON_DEPTH + 1), &nested(100_000), "[]", "null", "{", "{} {}"] {
        assert!(json_object(other.as_bytes()).is_err());
    }
}

#[wasm_bindgen_test(unsupported = test)]
fn seconds_go_past_32_bits_and_never_below_zero() {
    let claims = json!({"late": 1_u64 << 33, "part": 1.9, "negative": -1, "text": "1"});
    let seconds =
        ["late", "part", "negative", "text"].map(|name| claims.as_object()?.seconds(name));
    assert_eq!(seconds, [Some(1 << 33), Some(1), None, None]);
}

#[wasm_bindgen_test(unsupported = test)]
fn a_whole_double_becomes_an_integer_where_that_is_exact() {
    let texts = [300.0, -0.0, 0.5, 9_007_199_254_740_992.0].map(|n| number(n).to_string());
    assert_eq!(texts, ["300", "0", "0.5", "9007199254740992"]);
    assert!(number(1e19).is_f64());
}
