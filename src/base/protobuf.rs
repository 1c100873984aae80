//! Between JSON and `google.protobuf.Struct`, in which Envoy hands over settings and metadata.

use prost_types::value::Kind;
use serde_json::Value;

use super::codec::{Object, number};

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
