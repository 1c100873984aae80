//! JSON, and `google.protobuf.Struct`, in which Envoy hands over settings and metadata.

use prost_types::value::Kind;
use serde::Serialize;
use serde_json::Value;

use crate::base::error::Result;
use crate::base::limits;

/// A JSON object: a token's claims, a pipe's reply.
pub type Object = serde_json::Map<String, Value>;

/// For the crate's own types, whose serialisation cannot fail.
pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    // Room for most replies and records, so that they need no second allocation.
    let mut json = Vec::with_capacity(512);
    serde_json::to_writer(&mut json, value).map_or_else(|_| Vec::new(), |()| json)
}

/// What came in place of a JSON object. It quotes none of the input, which may be a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JsonError {
    #[error("JSON that is nested too deeply")]
    TooDeep,
    #[error("JSON that is not an object")]
    NotAnObject,
    #[error("something that is not JSON")]
    Malformed,
}

/// Reads a JSON object from outside.
pub fn json_object(bytes: &[u8]) -> Result<Object, JsonError> {
    match serde_json::from_slice(bytes) {
        // Templates and claims are walked by recursion, and a stack that overflows is a trap.
        Ok(value) if depth(&value) > limits::JSON_DEPTH => Err(JsonError::TooDeep),
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(JsonError::NotAnObject),
        Err(_) => Err(JsonError::Malformed),
    }
}

/// How many arrays and objects deep `value` goes. A scalar has depth 0.
pub fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// Typed access to an object's members.
pub trait Members {
    fn text(&self, name: &str) -> Option<&str>;
    /// A count of seconds, with any fraction dropped.
    fn seconds(&self, name: &str) -> Option<u64>;
    fn set(&mut self, name: &str, value: impl Into<Value>);

    fn set_some(&mut self, name: &str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.set(name, value);
        }
    }
}

impl Members for Object {
    fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    fn seconds(&self, name: &str) -> Option<u64> {
        let seconds = self.get(name)?.as_f64()?;
        (seconds >= 0.0).then_some(seconds as u64)
    }

    fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.insert(name.to_owned(), value.into());
    }
}

/// One value as itself, several as an array, as JWT audiences are written.
pub fn one_or_many<T: AsRef<str>>(values: &[T]) -> Option<Value> {
    match values {
        [] => None,
        [one] => Some(one.as_ref().into()),
        many => Some(many.iter().map(T::as_ref).collect()),
    }
}

/// The items of an array, or else the one value.
pub fn values(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// A double as JSON. Protobuf and Istio know no integers, so a whole number becomes one again.
pub fn number(double: f64) -> Value {
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    if double.fract() == 0.0 && double.abs() <= EXACT {
        Value::from(double as i64)
    } else {
        Value::from(double)
    }
}

/// For `skip_serializing_if`.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A whole number comes back as an integer, though protobuf has only doubles.
pub fn from_struct(message: prost_types::Struct) -> Value {
    fn convert(value: prost_types::Value) -> Value {
        match value.kind {
            None | Some(Kind::NullValue(_)) => Value::Null,
            Some(Kind::BoolValue(flag)) => flag.into(),
            Some(Kind::NumberValue(double)) => number(double),
            Some(Kind::StringValue(text)) => text.into(),
            Some(Kind::ListValue(list)) => list.values.into_iter().map(convert).collect(),
            Some(Kind::StructValue(message)) => from_struct(message),
        }
    }
    let members = message.fields.into_iter();
    members.map(|(name, value)| (name, convert(value))).collect()
}

/// The inverse of [`from_struct`].
pub fn to_struct(members: &Object) -> prost_types::Struct {
    fn convert(value: &Value) -> prost_types::Value {
        let kind = match value {
            Value::Null => Kind::NullValue(0),
            Value::Bool(flag) => Kind::BoolValue(*flag),
            Value::Number(number) => Kind::NumberValue(number.as_f64().unwrap_or_default()),
            Value::String(text) => Kind::StringValue(text.clone()),
            Value::Array(items) => Kind::ListValue(prost_types::ListValue {
                values: items.iter().map(convert).collect(),
            }),
            Value::Object(members) => Kind::StructValue(to_struct(members)),
        };
        prost_types::Value { kind: Some(kind) }
    }
    let fields = members.iter().map(|(name, value)| (name.clone(), convert(value)));
    prost_types::Struct { fields: fields.collect() }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;

    #[wasm_bindgen_test(unsupported = test)]
    fn json_from_outside_is_an_object_of_bounded_depth() {
        let nested = |depth| format!("{}0{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
        assert!(json_object(nested(limits::JSON_DEPTH).as_bytes()).is_ok());
        for other in [&nested(limits::JSON_DEPTH + 1), &nested(100_000), "[]", "null", "{", "{} {}"]
        {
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
}
