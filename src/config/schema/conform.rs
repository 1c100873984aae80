//! The pass that holds a document against the declared shapes.

use serde_json::Value;

use super::loader::Loader;
use super::shape::{Field, Shape, TAG, Variant, WITHHELD};
use super::typos;
use crate::base::encoding::{Object, depth};
use crate::base::limits;
use crate::config::fault::{item_path, member_path, suggestion};
use crate::config::templates::expand_env;

/// Normalises `document` in place, and says whether it is worth reading. What is at fault becomes
/// `null`, so that readers see it as unset and can go on.
pub fn conform(shape: &Shape, document: &mut Value, loader: &Loader) -> bool {
    if depth(document) > limits::JSON_DEPTH {
        loader.fault("", "the configuration is nested too deeply");
        return false;
    }
    conform_at(shape, document, "", loader);
    !document.is_null()
}

fn conform_at(shape: &Shape, value: &mut Value, path: &str, loader: &Loader) {
    *value = normalise(shape, value.take(), path, loader).unwrap_or_else(|message| {
        let subject = if path.is_empty() { "the configuration " } else { "" };
        loader.fault(path, format!("{subject}{message}"));
        Value::Null
    });
}

fn normalise(shape: &Shape, value: Value, path: &str, loader: &Loader) -> Result<Value, String> {
    match (shape, value) {
        (Shape::Templates, value) if value == WITHHELD => Ok(Value::Null),
        (Shape::Templates, value) => {
            typos::check_templates(&value, path, loader);
            Ok(value)
        }
        (Shape::List(item), value @ (Value::String(_) | Value::Number(_))) if item.is_text() => {
            normalise(item, value, path, loader).map(|item| vec![item].into())
        }
        (Shape::List(item), Value::Array(mut items)) => {
            for (index, value) in items.iter_mut().enumerate() {
                conform_at(item, value, &item_path(path, index), loader);
            }
            Ok(items.into())
        }
        (Shape::Map(member), Value::Object(mut members)) => {
            for (name, value) in &mut members {
                conform_at(member, value, &member_path(path, name), loader);
            }
            Ok(members.into())
        }
        (Shape::Key, Value::Object(mut members)) => {
            for (name, value) in members.iter_mut().filter(|(_, value)| value.is_string()) {
                conform_at(&Shape::Text, value, &member_path(path, name), loader);
            }
            Ok(members.into())
        }
        (Shape::Object(groups), Value::Object(members)) => {
            Ok(object(groups, members, path, loader))
        }
        (Shape::Tagged(variants), Value::Object(members)) => {
            tagged(variants.iter(), members, path, loader)
        }
        (Shape::Open, Value::Object(members)) => {
            tagged(loader.open_variants.iter().copied(), members, path, loader)
        }
        (_, Value::String(text)) => {
            typos::check_text(&text, path, loader);
            shape.read_text(expand_env(&text, loader.env)?)
        }
        (Shape::Text | Shape::Choice(_), Value::Number(_) | Value::Bool(_)) => {
            Err("must be a string, and YAML read it as something else: quote it".to_owned())
        }
        (_, scalar @ (Value::Number(_) | Value::Bool(_))) => shape.read_text(scalar.to_string()),
        _ => Err(shape.expectation()),
    }
}

fn object(groups: &[&[Field]], mut members: Object, path: &str, loader: &Loader) -> Value {
    let fields = || groups.iter().copied().flatten();
    for (name, value) in &mut members {
        let path = member_path(path, name);
        match fields().find(|field| field.name == name) {
            // `client_secret:` with its value forgotten must not make a public client.
            Some(_) if value.is_null() => {
                loader.fault(&path, "has no value; give it one, or leave it out")
            }
            Some(field) => conform_at(&field.shape, value, &path, loader),
            None => {
                let hint = suggestion(name, fields().map(|field| field.name));
                loader.fault(&path, format!("unknown setting{hint}"));
            }
        }
    }
    for field in fields().filter(|field| field.required && !members.contains_key(field.name)) {
        loader.fault(&member_path(path, field.name), "is required");
    }
    members.into()
}

fn tagged<'v>(
    variants: impl Iterator<Item = &'v Variant> + Clone,
    mut members: Object,
    path: &str,
    loader: &Loader,
) -> Result<Value, String> {
    let tag_path = member_path(path, TAG);
    let tag = members.remove(TAG).map(|mut tag| {
        conform_at(&Shape::Text, &mut tag, &tag_path, loader);
        tag.as_str().unwrap_or_default().to_owned()
    });
    let tag = tag.unwrap_or_default();
    if let Some(variant) = variants.clone().find(|variant| variant.tag == tag) {
        let mut object = normalise(&variant.shape, members.into(), path, loader)?;
        object.as_object_mut().map(|members| members.insert(TAG.to_owned(), tag.into()));
        return Ok(object);
    }
    let names: Vec<_> = variants.map(|variant| variant.tag).collect();
    let hint = suggestion(&tag, names.iter().copied());
    loader.fault(&tag_path, format!("must be one of {}{hint}", names.join(", ")));
    Ok(Value::Null)
}
