//! Paths such as `item.groups.0`, `request.headers['user-agent']` and `['kubernetes.io'].namespace`.

use serde_json::Value;

/// The segments of a path, or `None` if it is malformed.
pub fn parse_path(text: &str) -> Option<Vec<String>> {
    let text = text.trim();
    let (first, mut rest) = text.strip_prefix('[').map_or_else(|| name(text), bracketed)?;
    let mut segments = vec![first.to_owned()];
    while !rest.is_empty() {
        let (segment, after) = match rest.strip_prefix('.') {
            Some(after_dot) => name(after_dot)?,
            None => bracketed(rest.strip_prefix('[')?)?,
        };
        segments.push(segment.to_owned());
        rest = after;
    }
    Some(segments)
}

fn name(text: &str) -> Option<(&str, &str)> {
    let ends_name = |c: char| c.is_whitespace() || ".[]'\"{}".contains(c);
    let (name, rest) = text.split_at_checked(text.find(ends_name).unwrap_or(text.len()))?;
    (!name.is_empty()).then_some((name, rest))
}

fn bracketed(text: &str) -> Option<(&str, &str)> {
    let quoted = |quote| text.strip_prefix(quote)?.split_once(quote);
    let (segment, rest) = quoted('\'').or_else(|| quoted('"')).or_else(|| name(text))?;
    Some((segment, rest.strip_prefix(']')?))
}

/// Follows `segments` into objects and arrays.
pub fn walk<'a>(value: &'a Value, segments: &[String]) -> Option<&'a Value> {
    segments.iter().try_fold(value, |value, segment| match value {
        Value::Array(items) => items.get(segment.parse::<usize>().ok()?),
        other => other.get(segment),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tests::{for_seeds, text_of};

    #[test]
    fn dots_and_brackets_name_the_same_segments() {
        for path in ["a.b-c.0", " a['b-c'][0] ", r#"a["b-c"].0"#, "a[b-c]['0']", "['a'].b-c.0"] {
            assert_eq!(parse_path(path).unwrap(), ["a", "b-c", "0"], "{path}");
        }
    }

    #[test]
    fn a_malformed_path_is_refused_whole() {
        for path in ["", ".a", "a.", "a..b", "a b", "a[", "a[]", "a['b]", "a['b'", "a[b]c"] {
            assert_eq!(parse_path(path), None, "{path}");
        }
    }

    #[test]
    fn any_name_can_be_quoted() {
        for_seeds(200, |rng| {
            let name = text_of(rng, &["a", ".", "[", "]", "\"", " ", "https://", "å"], 6);
            assert_eq!(parse_path(&format!("item['{name}'].end")).unwrap(), ["item", &name, "end"]);
        });
    }

    #[test]
    fn a_number_is_an_index_in_an_array_and_a_name_in_an_object() {
        let value = json!({"list": ["x", {"0": "y"}]});
        let at = |path| walk(&value, &parse_path(path).unwrap());
        assert_eq!(at("list.1.0"), Some(&json!("y")));
        for nowhere in ["list.2", "list.-1", "list.length", "list.0.0", "other.0"] {
            assert_eq!(at(nowhere), None, "{nowhere}");
        }
    }
}
