//! The table of settings as a JSON Schema, for editors.

use serde_json::{Value, json};

use super::settings;
use super::shape::{Field, Shape};
use crate::codec::{Members, Object};

pub fn json_schema() -> Value {
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "envoy-oidc-provider",
        "if": {"type": "object", "required": ["hold_filter"]},
        "then": schema(&settings::HOLD),
        "else": schema(&settings::PROVIDER),
    })
}

fn schema(shape: &Shape) -> Value {
    // Any scalar may be quoted, or come from the environment.
    let or_text = |schema: Value| json!({"anyOf": [schema, {"type": "string"}]});
    match shape {
        Shape::Text => json!({"type": "string", "minLength": 1}),
        Shape::Choice(names) => {
            json!({"anyOf": [{"enum": names}, {"type": "string", "pattern": "\\$\\{env\\."}]})
        }
        Shape::Flag => or_text(json!({"type": "boolean"})),
        Shape::Count { min } => or_text(json!({"type": "integer", "minimum": min})),
        Shape::Duration { .. } | Shape::Size => or_text(json!({"type": "number", "minimum": 0})),
        Shape::Key => or_text(json!({"type": "object"})),
        Shape::Templates => json!({}),
        Shape::List(item) if item.is_text() => {
            json!({"anyOf": [{"type": "array", "items": schema(item)}, schema(item)]})
        }
        Shape::List(item) => json!({"type": "array", "items": schema(item)}),
        Shape::Map(value) => json!({"type": "object", "additionalProperties": schema(value)}),
        Shape::Object(groups) => object(groups.iter().copied().flatten()),
        Shape::Tagged(variants) => {
            let variant = |(tag, shape): &(&str, Shape)| {
                let tagged = json!({"type": "object", "properties": {"type": {"const": tag}}});
                json!({"allOf": [tagged, schema(shape)]})
            };
            json!({"oneOf": variants.iter().map(variant).collect::<Value>()})
        }
    }
}

fn object<'a>(fields: impl Iterator<Item = &'a Field>) -> Value {
    let (mut properties, mut required) = (Object::new(), Vec::new());
    for field in fields {
        let mut property = schema(&field.shape);
        if let Some(property) = property.as_object_mut() {
            property.set("description", field.doc);
        }
        properties.set(field.name, property);
        required.extend(field.required.then_some(field.name));
    }
    json!({
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": false,
    })
}
