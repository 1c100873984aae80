//! The regular expressions that an operator writes.

use regex_lite::Regex;

/// A pattern that only a whole text can match.
pub fn whole_match(pattern: &str) -> Result<Regex, String> {
    // Alone first, or `a)|(b` would slip out of the anchors.
    let regex = Regex::new(pattern).and_then(|_| Regex::new(&format!(r"\A(?s:{pattern})\z")));
    regex.map_err(|error| format!("is not a regular expression: {error}"))
}
