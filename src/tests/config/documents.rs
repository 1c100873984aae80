//! YAML, JSON and protobuf, as editors and Envoy hand them over.

use prost::Message;
use serde_json::{Value, json};

use crate::base::encoding::to_struct;
use crate::config::document::parse;
use crate::tests::{for_seeds, text_of};

fn yaml(text: &str) -> Value {
    parse(text.as_bytes()).unwrap()
}

fn random_json(rng: &mut fastrand::Rng, depth: u8) -> Value {
    const PIECES: &[&str] =
        &["a", "1", " ", ": ", " #", "\"", "'", "\\", "\n", "null", "<<", "å", "😀"];
    match rng.u8(..if depth == 0 { 5 } else { 7 }) {
        0 => Value::Null,
        1 => rng.bool().into(),
        2 => rng.i32(..).into(),
        3 => (f64::from(rng.i16(..)) + 0.5).into(),
        4 => text_of(rng, PIECES, 4).into(),
        5 => (0..rng.u8(..4)).map(|_| random_json(rng, depth - 1)).collect(),
        _ => (0..rng.u8(..4))
            .map(|_| (text_of(rng, PIECES, 2), random_json(rng, depth - 1)))
            .collect(),
    }
}

#[test]
fn a_document_is_the_same_in_every_form_and_encoding() {
    for_seeds(200, |rng| {
        let value = random_json(rng, 3);
        let (document, text) =
            (json!({"key": value}), format!("\u{feff}# Notes\r\nkey: {value}\r\n"));
        for bytes in [
            document.to_string().into_bytes(),
            format!("\n{document:#}").replace("\n  ", "\n\t").into_bytes(),
            to_struct(document.as_object().unwrap()).encode_to_vec(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().skip(1).flat_map(u16::to_be_bytes).collect(),
            text.into_bytes(),
        ] {
            assert_eq!(parse(&bytes).as_ref(), Ok(&document));
        }
    });
}

#[test]
fn unquoted_text_has_the_types_of_yaml_1_2() {
    assert_eq!(
        yaml("[~, null, True, FALSE, -12, 0x1f, 0o17, 1.5, 3.0, 1e3]"),
        json!([null, null, true, false, -12, 31, 15, 1.5, 3, 1000])
    );
    assert_eq!(
        yaml("[no, on, 1:30, 2026-01-01, 1_000, nan, .inf, 1e999, '1', !!str 1]"),
        json!(["no", "on", "1:30", "2026-01-01", "1_000", "nan", ".inf", "1e999", "1", "1"])
    );
}

#[test]
fn a_maps_own_keys_win_over_merged_ones_and_earlier_merges_over_later() {
    let document = yaml("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: *a");
    assert_eq!(document["c"], json!({"x": 3, "y": 1, "z": 2}));
    assert_eq!(document["d"], document["a"]);
}

#[test]
fn empty_documents_around_the_one_are_passed_over() {
    assert_eq!(yaml("---\n# Nothing\n---\na: 1\n...\n---\n"), json!({"a": 1}));
}

#[test]
fn what_cannot_be_read_is_refused_with_the_place_and_the_cause() {
    let tenfold = |level| format!("- &a{} [{}]\n", level + 1, format!("*a{level},").repeat(10));
    let bomb = format!("- &a0 {}\n{}", "x".repeat(10_000), (0..9).map(tenfold).collect::<String>());
    for (bytes, expected) in [
        (b"# Nothing".as_slice(), "the configuration is empty"),
        (b"a: 1\n---\nb: 2", "several YAML documents"),
        (b"rps:\n- id: 1\n  id: 2", "rps[0].id: duplicate key (line 3)"),
        (br#"{"a": {"b": 1, "b": 2}}"#, "duplicate key \"b\""),
        (br#"{"a": [1}"#, "not valid JSON"),
        (b"a:\n\tb: 1", "indent with spaces, not tabs"),
        (b"a: [${env.X}]", "must be quoted"),
        (b"a: {{{item.x}}}", "quote a value that starts with"),
        (b"a: &a [*a]", "inside its own anchor"),
        (b"a: {<<: 1}", "takes a map"),
        (b"a: 1\nb: \xe5", "line 2 is not UTF-8"),
        (b"\xff\xfea", "neither UTF-8 nor UTF-16"),
        ("- ".repeat(100_000).as_bytes(), "nested too deeply"),
        (bomb.as_bytes(), "the aliases expand to too much"),
    ] {
        let fault = parse(bytes).unwrap_err().to_string();
        assert!(fault.contains(expected), "{fault}, and not: {expected}");
    }
}
