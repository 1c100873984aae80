//! Claims: the state that pipes build up, and the templates that read it.

mod facts;
mod map;
mod path;
mod standard;
mod state;
mod template;

pub use facts::{Facts, RequestField, capture};
pub use map::{ClaimMap, Mapping};
pub use path::{parse_path, walk};
pub use standard::{standard_claims, standard_names};
pub use state::State;
pub use template::{Env, Template, expand_env};

use serde_json::Value;

use crate::limits;

/// A value as a subject: text, or a whole number such as a database key.
pub fn as_subject(value: &Value) -> Option<String> {
    let subject = match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if !number.is_f64() => number.to_string(),
        _ => return None,
    };
    is_subject(&subject).then_some(subject)
}

pub fn is_subject(text: &str) -> bool {
    (1..=limits::SUBJECT).contains(&text.len()) && !text.contains(char::is_control)
}
