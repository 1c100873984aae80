//! Finding values in a document whose shape is not ours to check.

use envoy_oidc_provider::tooling::{item_path, member_path};
use serde_json::Value;

/// Every scalar, with its path.
pub fn leaves(document: &Value) -> Vec<(String, &Value)> {
    fn collect<'a>(value: &'a Value, path: String, found: &mut Vec<(String, &'a Value)>) {
        match value {
            Value::Array(items) => (items.iter().enumerate())
                .for_each(|(index, item)| collect(item, item_path(&path, index), found)),
            Value::Object(members) => (members.iter())
                .for_each(|(name, member)| collect(member, member_path(&path, name), found)),
            scalar => found.push((path, scalar)),
        }
    }
    let mut found = Vec::new();
    collect(document, String::new(), &mut found);
    found
}

/// Lenient access to the file around the configuration. What is absent reads as `null`.
pub trait Fields {
    /// Follows a dotted path. As in protobuf's JSON, a field may be in snake or camel case.
    fn at(&self, path: &str) -> &Value;
    fn text(&self, path: &str) -> &str;
    fn list(&self, path: &str) -> &[Value];
}

impl Fields for Value {
    fn at(&self, path: &str) -> &Value {
        path.split('.').fold(self, |value, field| {
            let matches =
                |name: &str| name == field || name.eq_ignore_ascii_case(&field.replace('_', ""));
            let mut members = value.as_object().into_iter().flatten();
            members.find(|(name, _)| matches(name)).map_or(&Value::Null, |(_, member)| member)
        })
    }

    fn text(&self, path: &str) -> &str {
        self.at(path).as_str().unwrap_or_default()
    }

    fn list(&self, path: &str) -> &[Value] {
        self.at(path).as_array().map_or(&[], Vec::as_slice)
    }
}

/// Whether a flag is set. A value that is no flag at all is for the loader to refuse.
pub fn is_on(flag: Option<&Value>) -> bool {
    match flag {
        Some(Value::Bool(flag)) => *flag,
        Some(Value::String(text)) => {
            !["false", "no", "off"].contains(&&*text.trim().to_lowercase())
        }
        _ => false,
    }
}
