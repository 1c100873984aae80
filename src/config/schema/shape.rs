//! The types that settings have, and the pass that holds a document against them.

use std::time::Duration;

use serde_json::Value;

use super::loader::Loader;
use super::typos;
use crate::base::encoding::{Object, depth};
use crate::base::limits;
use crate::base::time::millis;
use crate::config::fault::{item_path, member_path, suggestion};
use crate::config::templates::expand_env;

const MAX_DURATION: Duration = Duration::from_secs(10 * 366 * 86_400);

/// The member that says which variant a [`Shape::Tagged`] object is.
pub const TAG: &str = "type";

/// Stands for `null` in a map of templates, because `kubectl apply` drops a real one.
pub const WITHHELD: &str = "@json:null";

/// What a document must have at one place.
pub enum Shape {
    /// Not empty.
    Text,
    Choice(&'static [&'static str]),
    Flag,
    Count {
        min: u32,
    },
    /// Normalised to milliseconds.
    Duration {
        zero: bool,
    },
    /// Normalised to bytes.
    Size,
    /// Text or a JSON object, such as a key.
    Key,
    /// Any JSON. Its strings are templates, which expand `${env.X}` themselves.
    Templates,
    /// One string may stand for a list of them.
    List(&'static Shape),
    /// With keys of the operator's choosing.
    Map(&'static Shape),
    /// The fields come in groups, so that objects can share some.
    Object(&'static [&'static [Field]]),
    /// One of several objects, by its `type`.
    Tagged(&'static [Variant]),
}

/// One setting of an object.
pub struct Field {
    pub name: &'static str,
    pub shape: Shape,
    /// Written as an operator would write it.
    pub default: Option<&'static str>,
    pub required: bool,
    pub doc: &'static str,
}

/// One of the objects that a [`Shape::Tagged`] can be.
pub struct Variant {
    pub tag: &'static str,
    pub shape: Shape,
    pub doc: &'static str,
}

impl Shape {
    /// Normalises `document` in place, and says whether it is worth reading. What is at fault becomes
    /// `null`, so that readers see it as unset and can go on.
    pub fn conform(&self, document: &mut Value, loader: &Loader) -> bool {
        if depth(document) > limits::JSON_DEPTH {
            loader.fault("", "the configuration is nested too deeply");
            return false;
        }
        self.conform_at(document, "", loader);
        !document.is_null()
    }

    fn conform_at(&self, value: &mut Value, path: &str, loader: &Loader) {
        *value = self.normalise(value.take(), path, loader).unwrap_or_else(|message| {
            let subject = if path.is_empty() { "the configuration " } else { "" };
            loader.fault(path, format!("{subject}{message}"));
            Value::Null
        });
    }

    fn normalise(&self, value: Value, path: &str, loader: &Loader) -> Result<Value, String> {
        match (self, value) {
            (Self::Templates, value) if value == WITHHELD => Ok(Value::Null),
            (Self::Templates, value) => {
                typos::check_templates(&value, path, loader);
                Ok(value)
            }
            (Self::List(item), value @ (Value::String(_) | Value::Number(_))) if item.is_text() => {
                item.normalise(value, path, loader).map(|item| vec![item].into())
            }
            (Self::List(item), Value::Array(mut items)) => {
                for (index, value) in items.iter_mut().enumerate() {
                    item.conform_at(value, &item_path(path, index), loader);
                }
                Ok(items.into())
            }
            (Self::Map(shape), Value::Object(mut members)) => {
                for (name, value) in &mut members {
                    shape.conform_at(value, &member_path(path, name), loader);
                }
                Ok(members.into())
            }
            (Self::Key, Value::Object(mut members)) => {
                for (name, value) in members.iter_mut().filter(|(_, value)| value.is_string()) {
                    Self::Text.conform_at(value, &member_path(path, name), loader);
                }
                Ok(members.into())
            }
            (Self::Object(groups), Value::Object(members)) => {
                Ok(object(groups, members, path, loader))
            }
            (Self::Tagged(variants), Value::Object(members)) => {
                tagged(variants, members, path, loader)
            }
            (_, Value::String(text)) => {
                typos::check_text(&text, path, loader);
                self.read_text(expand_env(&text, loader.env)?)
            }
            (Self::Text | Self::Choice(_), Value::Number(_) | Value::Bool(_)) => {
                Err("must be a string, and YAML read it as something else: quote it".to_owned())
            }
            (_, scalar @ (Value::Number(_) | Value::Bool(_))) => self.read_text(scalar.to_string()),
            _ => Err(self.expectation()),
        }
    }

    /// Any scalar may come as text: it may be quoted, or from the environment.
    pub fn read_text(&self, text: String) -> Result<Value, String> {
        let word = text.trim();
        let value = match self {
            Self::Text | Self::Key if word.is_empty() => return Err("must not be empty".to_owned()),
            Self::Text | Self::Key => Some(text.trim_end_matches(['\r', '\n']).into()),
            Self::Choice(names) if names.contains(&word) => Some(word.into()),
            Self::Choice(names) => {
                return Err(self.expectation() + &suggestion(word, names.iter().copied()));
            }
            Self::Flag => match word.to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" => Some(true.into()),
                "false" | "no" | "off" => Some(false.into()),
                _ => None,
            },
            Self::Count { min } => word.parse::<u32>().ok().filter(|n| n >= min).map(Value::from),
            Self::Duration { zero } => duration(word)
                .filter(|duration| *duration <= MAX_DURATION)
                .map(millis)
                .filter(|&millis| *zero || millis > 0)
                .map(Value::from),
            Self::Size => size(word).map(Value::from),
            _ => None,
        };
        value.ok_or_else(|| self.expectation())
    }

    /// Whether one such value may stand for a list of them.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::Choice(_))
    }

    fn expectation(&self) -> String {
        let what = match self {
            Self::Choice(names) => &format!("one of {}", names.join(", ")),
            Self::Count { min } => &format!("a whole number, {min} or more"),
            Self::Text => "a string",
            Self::Flag => "true or false",
            Self::Duration { zero: true } => "a number of seconds, or a duration such as 90s or 5m",
            Self::Duration { zero: false } => {
                "a number of seconds, or a duration such as 90s or 30d, above zero and up to 10 years"
            }
            Self::Size => "a number of bytes, or a size such as 64MiB",
            Self::Key => "text or a JSON object",
            Self::List(_) => "a list",
            Self::Templates | Self::Map(_) | Self::Object(_) | Self::Tagged(_) => {
                "a map of settings"
            }
        };
        format!("must be {what}")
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
            Some(field) => field.shape.conform_at(value, &path, loader),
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

fn tagged(
    variants: &[Variant],
    mut members: Object,
    path: &str,
    loader: &Loader,
) -> Result<Value, String> {
    let tag_path = member_path(path, TAG);
    let tag = members.remove(TAG).map(|mut tag| {
        Shape::Text.conform_at(&mut tag, &tag_path, loader);
        tag.as_str().unwrap_or_default().to_owned()
    });
    let tag = tag.unwrap_or_default();
    if let Some(variant) = variants.iter().find(|variant| variant.tag == tag) {
        let mut object = variant.shape.normalise(members.into(), path, loader)?;
        object.as_object_mut().map(|members| members.insert(TAG.to_owned(), tag.into()));
        return Ok(object);
    }
    let names: Vec<_> = variants.iter().map(|variant| variant.tag).collect();
    let hint = suggestion(&tag, names.iter().copied());
    loader.fault(&tag_path, format!("must be one of {}{hint}", names.join(", ")));
    Ok(Value::Null)
}

fn duration(text: &str) -> Option<Duration> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // To humantime, "5M" is five months.
        Err(_) if text.contains('M') => None,
        Err(_) => humantime::parse_duration(text).ok(),
    }
}

fn size(text: &str) -> Option<u64> {
    let units = [("KiB", 10), ("MiB", 20), ("GiB", 30), ("", 0)];
    let split = |(unit, shift)| Some((text.strip_suffix(unit)?, shift));
    let (count, shift) = units.into_iter().find_map(split)?;
    count.trim().parse::<u64>().ok()?.checked_mul(1 << shift)
}
