//! Bytes, as Envoy or an editor hands them over, to JSON values.

use std::borrow::Cow;
use std::fmt;

use prost::Message;
use serde::de::{self, Deserialize, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::yaml::{self, Dialect};
use crate::base::encoding::{Object, from_struct, number};
use crate::config::fault::Fault;

/// Reads one document: a protobuf `Struct`, JSON or YAML.
pub fn parse(bytes: &[u8]) -> Result<Value, Fault> {
    let mut documents = parse_all(bytes, &Dialect::CORE)?.into_iter();
    match (documents.next(), documents.next()) {
        (Some(document), None) => Ok(document),
        (None, _) => Err(Fault::of_document("the configuration is empty")),
        (Some(_), Some(_)) => {
            Err(Fault::of_document("there are several YAML documents; the configuration is one"))
        }
    }
}

/// Reads every document that is not empty.
pub fn parse_all(bytes: &[u8], dialect: &Dialect) -> Result<Vec<Value>, Fault> {
    // A Struct starts with the byte of a line break, so only decoding can tell it from text.
    if bytes.starts_with(b"\n")
        && let Ok(message) = prost_types::Struct::decode(bytes)
        && message.fields.values().any(|value| value.kind.is_some())
    {
        return Ok(vec![from_struct(message)]);
    }
    let text = decode(bytes).map_err(Fault::of_document)?;
    let text = text.trim_start_matches('\u{feff}');
    if !text.trim_start().starts_with('{') {
        return yaml::parse_stream(text, dialect);
    }
    // Not all JSON is YAML to the parser, and not all that starts with a brace is JSON.
    match serde_json::from_str(text) {
        Ok(Unique(document)) => Ok(vec![document]),
        Err(error) if error.is_data() => Err(Fault::of_document(error.to_string())),
        Err(error) => yaml::parse_stream(text, dialect)
            .map_err(|_| Fault::of_document(format!("not valid JSON: {error}"))),
    }
}

/// Text in UTF-8 or UTF-16, with any byte-order mark still on it.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
        let text = text.ok().filter(|text| odd.is_empty() && !text.contains('\0'));
        text.map(Cow::from)
            .ok_or_else(|| "the text is neither UTF-8 nor UTF-16; save it as UTF-8".to_owned())
    };
    // YAML 1.2 §5.2: without a byte-order mark, the first character is ASCII.
    match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(Cow::from).map_err(|error| {
            let valid = bytes.iter().take(error.valid_up_to());
            let line = 1 + valid.filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        }),
    }
}

/// JSON with no duplicate key, of which `Value` would silently keep the last.
struct Unique(Value);

impl<'de> Deserialize<'de> for Unique {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(UniqueVisitor).map(Self)
    }
}

struct UniqueVisitor;

impl<'de> Visitor<'de> for UniqueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, integer: i64) -> Result<Value, E> {
        Ok(integer.into())
    }

    fn visit_u64<E>(self, integer: u64) -> Result<Value, E> {
        Ok(integer.into())
    }

    fn visit_f64<E>(self, double: f64) -> Result<Value, E> {
        Ok(number(double))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Unique(item)) = access.next_element()? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut members = Object::new();
        while let Some(name) = access.next_key::<String>()? {
            if members.contains_key(&name) {
                return Err(de::Error::custom(format!("duplicate key {name:?}")));
            }
            members.insert(name, access.next_value::<Unique>()?.0);
        }
        Ok(members.into())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::encoding::to_struct;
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
        let document =
            yaml("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: *a");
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
        let bomb =
            format!("- &a0 {}\n{}", "x".repeat(10_000), (0..9).map(tenfold).collect::<String>());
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
}
