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
