//! The types of the standard claims (OpenID Connect Core §5.1).
//!
//! Upstreams and directories often send them as text, or as a list of one. A strict client refuses such
//! a claim, and a lax one takes the text `"false"` for true.

use std::time::UNIX_EPOCH;

use serde_json::Value;

use crate::base::encoding::{Object, json_object, values};

/// A standard claim that is not text, and that has only one right reading.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClaimType {
    Boolean,
    /// Seconds since 1970.
    Time,
}

impl ClaimType {
    pub fn of(claim: &str) -> Option<Self> {
        match claim {
            "email_verified" | "phone_number_verified" => Some(Self::Boolean),
            "updated_at" => Some(Self::Time),
            _ => None,
        }
    }

    /// `None` if `value` cannot be read as this type.
    pub fn convert(self, value: &Value) -> Option<Value> {
        let [value] = values(value) else { return None };
        match (self, value) {
            (Self::Boolean, _) => as_boolean(value).map(Value::from),
            (Self::Time, Value::Number(_)) => Some(value.clone()),
            (Self::Time, _) => {
                let text = value.as_str()?.trim();
                text.parse::<u64>().ok().or_else(|| seconds_at(text)).map(Value::from)
            }
        }
    }
}

/// An RFC 3339 time, in seconds since 1970. `humantime` reads only those in UTC.
fn seconds_at(text: &str) -> Option<u64> {
    let as_utc = |text: &str| {
        Some(humantime::parse_rfc3339(text).ok()?.duration_since(UNIX_EPOCH).ok()?.as_secs())
    };
    if text.ends_with('Z') {
        return as_utc(text);
    }
    let (local, zone) = text.rsplit_once(['+', '-'])?;
    let offset = as_utc(&["1970-01-01T", zone, ":00Z"].concat())?;
    let local = as_utc(&[local, "Z"].concat())?;
    if text.contains('+') { local.checked_sub(offset) } else { local.checked_add(offset) }
}

/// `true`, `false`, `1` or `0`, as they are or as text.
pub fn as_boolean(value: &Value) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::Number(number) => number.as_u64().filter(|bit| *bit <= 1).map(|bit| bit == 1),
        _ => match value.as_str()?.trim() {
            word if word == "1" || word.eq_ignore_ascii_case("true") => Some(true),
            word if word == "0" || word.eq_ignore_ascii_case("false") => Some(false),
            _ => None,
        },
    }
}

/// The `value` of the standard claim `name`, in that claim's type. `None` if it is to be left out.
pub fn standard_value(name: &str, value: &Value) -> Option<Value> {
    if let Some(claim_type) = ClaimType::of(name) {
        return claim_type.convert(value);
    }
    match values(value) {
        [] | [Value::Null] => None,
        // Section 5.1.1: an address is an object, and `formatted` is all of it as text.
        [Value::String(text)] if name == "address" => {
            let formatted = |_| Object::from_iter([("formatted".to_owned(), text.as_str().into())]);
            Some(json_object(text.as_bytes()).unwrap_or_else(formatted).into())
        }
        [Value::Number(number)] => Some(number.to_string().into()),
        [one] => Some(one.clone()),
        // There is no telling which of several is meant.
        _ => Some(value.clone()),
    }
}
