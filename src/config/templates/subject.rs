//! What may serve as a subject (OpenID Connect Core §2).

use serde_json::Value;

use crate::base::limits;

/// A value as a subject: text, or a whole number such as a database key.
pub fn as_subject(value: &Value) -> Option<String> {
    let subject = match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if !number.is_f64() => number.to_string(),
        _ => return None,
    };
    is_subject(&subject).then_some(subject)
}

/// One line of 1 to 255 bytes.
pub fn is_subject(text: &str) -> bool {
    (1..=limits::SUBJECT).contains(&text.len()) && !text.contains(char::is_control)
}
