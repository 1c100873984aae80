//! What is wrong with a configuration, and where.

use std::fmt;

use crate::base::encoding::one_line;

/// The message never quotes a value that could be a secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// Such as `rps[2].pipe_id`. Empty for the document as a whole.
    pub path: String,
    pub message: String,
}

impl Fault {
    /// A fault that belongs to no one setting.
    pub fn of_document(message: impl Into<String>) -> Self {
        Self { path: String::new(), message: message.into() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "{}: ", one_line(&self.path))?;
        }
        f.write_str(&one_line(&self.message))
    }
}

/// The path of a map's member, such as `store.type`.
pub fn member_path(parent: &str, name: &str) -> String {
    [parent, if parent.is_empty() { "" } else { "." }, name].concat()
}

/// The path of a list's item, such as `rps[2]`.
pub fn item_path(parent: &str, index: usize) -> String {
    format!("{parent}[{index}]")
}

/// `; did you mean "x"?`, or nothing if no name is close.
pub fn suggestion<'a>(wrong: &str, names: impl Iterator<Item = &'a str>) -> String {
    let wrong = wrong.to_lowercase();
    let tolerance = (wrong.len() / 3).max(2);
    let scored = names.map(|name| (strsim::osa_distance(&wrong, &name.to_lowercase()), name));
    match scored.min() {
        Some((distance, name)) if distance <= tolerance => format!("; did you mean {name:?}?"),
        _ => String::new(),
    }
}
