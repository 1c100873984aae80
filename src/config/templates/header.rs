//! The values of a guard's `headers`: templates over an identity's claims.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value;

use super::path::{parse_path, walk};
use super::template::{Env, Part, split};
use crate::base::encoding::Object;

/// Beside all that is not ASCII: what could start another header or another member of a list, and
/// the escape itself.
const ESCAPED: &AsciiSet = &CONTROLS.add(b',').add(b'"').add(b'%');

/// A string such as `${claims.sub}`, taken apart. It can give only printable ASCII.
pub struct HeaderTemplate(Vec<Part<Vec<String>>>);

impl HeaderTemplate {
    pub fn parse(text: &str, env: Env) -> Result<Self, String> {
        let parts = split(text, env, |inside| match parse_path(inside).as_deref() {
            Some([first, path @ ..]) if first == "claims" && !path.is_empty() => Ok(path.to_vec()),
            _ => {
                Err(format!("no placeholder {inside:?}; a guard's headers have claims.x and env.X"))
            }
        })?;
        let is_invalid = |c| !matches!(c, ' '..='~');
        if parts.iter().any(|part| matches!(part, Part::Text(own) if own.contains(is_invalid))) {
            return Err("must be one line of ASCII".to_owned());
        }
        Ok(Self(parts))
    }

    /// `None` if a claim is missing. The members of a list are joined with commas.
    pub fn render(&self, claims: &Object) -> Option<String> {
        let render = |part: &Part<Vec<String>>| match part {
            Part::Text(own) => Some(own.clone()),
            Part::Value(path) => {
                let (name, rest) = path.split_first()?;
                match walk(claims.get(name)?, rest)? {
                    Value::Null => None,
                    Value::Array(items) => Some(Vec::from_iter(items.iter().map(member)).join(",")),
                    other => Some(member(other)),
                }
            }
        };
        self.0.iter().map(render).collect()
    }
}

fn member(value: &Value) -> String {
    value.as_str().map_or_else(|| header_text(&value.to_string()), header_text)
}

/// Percent-encodes `text`, so that it is one member of one header and arrives as it was.
pub fn header_text(text: &str) -> String {
    // Servers trim a header, which would make " admin" into "admin".
    let is_padded = text.starts_with(' ') || text.ends_with(' ');
    let encoded = utf8_percent_encode(text, ESCAPED).to_string();
    if is_padded { encoded.replace(' ', "%20") } else { encoded }
}
