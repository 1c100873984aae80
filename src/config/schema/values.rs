//! Kinds of value that the settings of several features have.

use regex_lite::Regex;

use super::node::Node;
use super::types::{List, Text};
use crate::base::scope::{self, Scope};

/// A list of names, or names with spaces between as on the wire.
pub fn read_scope(node: &Node<List<Text>>) -> Option<Scope> {
    let lists = node.parse_each(|text| {
        let valid = text.split_whitespace().all(scope::is_name);
        valid.then_some(text).ok_or("must be printable ASCII, with no quote or backslash")
    });
    node.warn_if(
        lists.iter().flat_map(|text| text.split_whitespace()).any(|name| name == "*"),
        "are compared exactly, so \"*\" is no wildcard; list each scope",
    );
    (node.is_written() || !lists.is_empty())
        .then(|| lists.into_iter().flat_map(str::split_whitespace).collect())
}

/// A pattern that only a whole text can match.
pub fn whole_match(pattern: &str) -> Result<Regex, String> {
    // Alone first, or `a)|(b` would slip out of the anchors.
    let regex = Regex::new(pattern).and_then(|_| Regex::new(&format!(r"\A(?s:{pattern})\z")));
    regex.map_err(|error| format!("is not a regular expression: {error}"))
}
