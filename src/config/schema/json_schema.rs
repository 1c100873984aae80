//! The declared settings as a JSON Schema, for editors.

use serde_json::{Value, json};

use super::shape::{Field, Shape, TAG, Variant};
use crate::base::encoding::{Members, Object};

/// `open` is what a [`Shape::Open`] may be.
pub fn describe(shape: &Shape, open: &[&Variant]) -> Value {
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
            json!({"anyOf": [{"type": "array", "items": describe(item, open)}, describe(item, open)]})
        }
        Shape::List(item) => json!({"type": "array", "items": describe(item, open)}),
        Shape::Map(value) => {
            json!({"type": "object", "additionalProperties": describe(value, open)})
        }
        Shape::Object(groups) => object(groups, None, open),
        Shape::Tagged(variants) => one_of(&Vec::from_iter(*variants), open),
        Shape::Open => one_of(open, open),
    }
}

fn one_of(variants: &[&Variant], open: &[&Variant]) -> Value {
    let variant = |&variant: &&Variant| match variant.shape {
        Shape::Object(groups) => object(groups, Some(variant), open),
        _ => json!(false),
    };
    json!({"oneOf": variants.iter().map(variant).collect::<Value>()})
}

fn object(groups: &[&[Field]], variant: Option<&Variant>, open: &[&Variant]) -> Value {
    let (mut properties, mut required) = (Object::new(), Vec::new());
    if let Some(Variant { tag, doc, .. }) = variant {
        properties.set(TAG, json!({"const": tag, "description": doc}));
        required.push(TAG);
    }
    for field in groups.iter().copied().flatten() {
        let mut property = describe(&field.shape, open);
        if let Some(property) = property.as_object_mut() {
            property.set("description", field.doc);
            property.set_some("default", field.default);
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
