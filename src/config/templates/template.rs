//! Strings with placeholders. They are parsed at load, so no value is ever expanded.

use serde_json::Value;

use super::claim_types::{ClaimType, as_boolean};
use super::facts::{Facts, RequestField, Source};
use super::path::parse_path;
use crate::base::encoding::{depth, number};
use crate::base::limits;

/// Looks up an environment variable.
pub type Env<'a> = &'a dyn Fn(&str) -> Option<String>;

/// A string such as `Hello ${item.name}`, taken apart.
#[derive(Debug, PartialEq)]
pub struct Template {
    conversion: Option<Conversion>,
    parts: Vec<Part>,
}

/// A stretch of a template: its own text, or a placeholder that reads an `S`.
#[derive(Debug, PartialEq)]
pub enum Part<S = Source> {
    Text(String),
    Value(S),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Conversion {
    String,
    Int,
    Bool,
    Json,
    /// It has no prefix: the claim's name asks for it.
    Standard(ClaimType),
}

const CONVERSIONS: [(&str, Conversion); 4] = [
    ("@string:", Conversion::String),
    ("@int:", Conversion::Int),
    ("@bool:", Conversion::Bool),
    ("@json:", Conversion::Json),
];

impl Template {
    /// `${env.X}` is expanded now, and the other placeholders at [`Template::render`].
    pub fn parse(text: &str, env: Env) -> Result<Self, String> {
        let (conversion, rest) = CONVERSIONS
            .iter()
            .find_map(|&(prefix, conversion)| Some((Some(conversion), text.strip_prefix(prefix)?)))
            .unwrap_or((None, text));
        Ok(Self { conversion, parts: split(rest, env, source)? })
    }

    /// The same template as the value of a standard claim. A prefix of its own wins.
    ///
    /// It renders as `null` where it has a value, but none of that type. No other template does.
    pub fn of_type(self, claim_type: ClaimType) -> Self {
        Self { conversion: self.conversion.or(Some(Conversion::Standard(claim_type))), ..self }
    }

    /// `None` if a value is missing or cannot be converted.
    pub fn render(&self, facts: &Facts) -> Option<Value> {
        self.render_with(|source| source.read(facts))
    }

    /// The value, if it needs no facts.
    pub fn constant(&self) -> Option<Value> {
        self.render_with(|_| None)
    }

    pub fn is_constant(&self) -> bool {
        self.parts.iter().all(|part| matches!(part, Part::Text(_)))
    }

    pub fn request_fields(&self) -> impl Iterator<Item = &RequestField> {
        self.parts.iter().filter_map(|part| match part {
            Part::Value(Source::Request(field)) => Some(field),
            _ => None,
        })
    }

    fn render_with(&self, read: impl Fn(&Source) -> Option<Value>) -> Option<Value> {
        let value = match self.parts.as_slice() {
            [Part::Value(source)] => read(source)?,
            parts => {
                let mut text = String::new();
                for part in parts {
                    match part {
                        Part::Text(literal) => text.push_str(literal),
                        Part::Value(source) => text.push_str(&as_text(read(source)?)),
                    }
                }
                text.into()
            }
        };
        match self.conversion {
            Some(conversion) => conversion.apply(value),
            None => Some(value),
        }
    }
}

impl<S> Part<S> {
    fn text(literal: String) -> Option<Self> {
        (!literal.is_empty()).then_some(Self::Text(literal))
    }
}

impl Conversion {
    fn apply(self, value: Value) -> Option<Value> {
        match (self, value) {
            (Self::String, value) => Some(as_text(value).into()),
            (Self::Int, Value::Number(n)) if n.is_f64() => {
                Some(number(n.as_f64()?)).filter(Value::is_i64)
            }
            (Self::Int, value @ Value::Number(_)) => Some(value),
            (Self::Int, value) => value.as_str()?.trim().parse::<i64>().ok().map(Value::from),
            (Self::Bool, value) => as_boolean(&value).map(Value::from),
            (Self::Standard(to), value) => Some(to.convert(&value).unwrap_or_default()),
            (Self::Json, Value::String(text)) => serde_json::from_str(&text)
                .ok()
                .filter(|value: &Value| !value.is_null() && depth(value) <= limits::JSON_DEPTH),
            (Self::Json, value) => Some(value),
        }
    }
}

fn as_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

/// Takes a template apart. `source` says what the inside of a placeholder reads.
pub fn split<S>(
    mut rest: &str,
    env: Env,
    source: fn(&str) -> Result<S, String>,
) -> Result<Vec<Part<S>>, String> {
    let mut parts = Vec::new();
    let mut literal = String::new();
    while !rest.is_empty() {
        if let Some(after) = rest.strip_prefix("$${") {
            literal.push_str("${");
            rest = after;
        } else if let Some((inside, after)) = placeholder(rest)? {
            match inside.trim().strip_prefix("env.") {
                Some(name) => literal.push_str(&variable(name, env)?),
                None => {
                    parts.extend(Part::text(std::mem::take(&mut literal)));
                    parts.push(Part::Value(source(inside)?));
                }
            }
            rest = after;
        } else {
            let mut chars = rest.chars();
            literal.extend(chars.next());
            rest = chars.as_str();
        }
    }
    parts.extend(Part::text(literal));
    Ok(parts)
}

/// The inside of the placeholder that `text` starts with, and what follows it.
fn placeholder(text: &str) -> Result<Option<(&str, &str)>, String> {
    for (open, close) in [("${", "}"), ("{{{", "}}}")] {
        if let Some(rest) = text.strip_prefix(open) {
            let unclosed = || format!("\"{open}\" has no closing \"{close}\"");
            return rest.split_once(close).map(Some).ok_or_else(unclosed);
        }
    }
    Ok(None)
}

fn source(inside: &str) -> Result<Source, String> {
    let source = parse_path(inside).and_then(|path| Source::new(&path));
    source.ok_or_else(|| {
        format!(
            "no placeholder {inside:?}; there are item.x, exports.x, subject, request.x, \
             request.headers['x'], session.id, client_id, app_tag and env.X"
        )
    })
}

/// Expands `${env.X}` in a string that is no template, and leaves all else as it is.
pub fn expand_env(text: &str, env: Env) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        rest = after;
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
        } else if let Some(after) = after.strip_prefix("env.") {
            let (name, after) = after.split_once('}').ok_or("\"${env.\" has no closing \"}\"")?;
            expanded.extend([before, &variable(name, env)?]);
            rest = after;
        } else {
            expanded.extend([before, "${"]);
        }
    }
    Ok(expanded + rest)
}

fn variable(name: &str, env: Env) -> Result<String, String> {
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        return Err("a variable's name has only letters, digits and \"_\"".to_owned());
    }
    let value = env(name).ok_or_else(|| {
        format!(
            "the variable {name} is not set, or vm_config.environment_variables does not pass it"
        )
    })?;
    Ok(value.trim_end_matches(['\r', '\n']).to_owned())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::encoding::Object;
    use crate::base::id::{Id, Sid};
    use crate::config::templates::GlobalState;
    use crate::tests::support::{env, load};
    use crate::tests::{for_seeds, text_of};

    fn object(value: Value) -> Object {
        serde_json::from_value(value).unwrap()
    }

    fn with_facts<T>(changes: &str, item: Value, read: impl FnOnce(&Facts) -> T) -> T {
        let config = load(changes).unwrap();
        let rp = config.rp("wiki").unwrap();
        read(&Facts {
            client_id: &rp.id,
            app_tag: &rp.app_tag,
            subject: "alice",
            sid: Some(Sid { session: Id([0; 16]), ordinal: 0 }),
            state: &GlobalState {
                identity: object(json!({"from": "authenticator", "name": "Alice"})),
                item: object(item),
                overrides: object(json!({"from": "authorization"})),
            },
            request: &object(json!({"request.state": "s", "headers.user-agent": "curl"})),
        })
    }

    /// `null` stands for no value.
    #[track_caller]
    fn assert_renders(item: Value, cases: &[(&str, Value)]) {
        with_facts("{}", item, |facts| {
            for (text, expected) in cases {
                let value = Template::parse(text, &env).unwrap().render(facts);
                assert_eq!(
                    value.as_ref(),
                    Some(expected).filter(|value| !value.is_null()),
                    "{text}"
                );
            }
        });
    }

    #[test]
    fn each_placeholder_reads_its_own_source() {
        assert_renders(
            json!({"from": "pipe", "subject": "eve"}),
            &[
                ("${item.from}", json!("pipe")),
                ("{{{ item.from }}}", json!("pipe")),
                ("${exports.from} ${exports.name}", json!("authorization Alice")),
                ("${subject} ${client_id} ${app_tag.0}", json!("alice wiki staff")),
                ("${session.id}", json!("AAAAAAAAAAAAAAAAAAAAAA")),
                ("${request.state} ${request.headers['User-Agent']}", json!("s curl")),
                ("${request['headers.user-agent']}", json!(null)),
                ("${env.TEAM}!", json!("storage!")),
            ],
        );
    }

    #[test]
    fn one_placeholder_keeps_its_type_and_mixed_text_is_text() {
        assert_renders(
            json!({"n": 7, "no": false, "list": ["a", {"b": 1}]}),
            &[
                ("${item.n}", json!(7)),
                ("${item.no}", json!(false)),
                ("${item.list.1}", json!({"b": 1})),
                ("${item.n}${item.n}", json!("77")),
                (" ${item.list}", json!(r#" ["a",{"b":1}]"#)),
                ("", json!("")),
            ],
        );
    }

    #[test]
    fn a_value_that_is_missing_or_null_leaves_nothing_even_of_the_text_around_it() {
        let cases = [
            "${item.no}",
            "${item.null}",
            "${item.no.deeper}",
            "x${item.null}",
            "@string:${item.no}",
        ];
        assert_renders(json!({"null": null}), &cases.map(|text| (text, Value::Null)));
    }

    #[test]
    fn a_prefix_converts_or_leaves_nothing() {
        assert_renders(
            json!({"n": 7, "whole": 7.0, "half": 7.5, "text": " 7", "json": "[1]"}),
            &[
                ("@string:${item.n}", json!("7")),
                ("@int:${item.text}", json!(7)),
                ("@int:${item.whole}", json!(7)),
                ("@int:-${item.n}0", json!(-70)),
                ("@int:${item.half}", json!(null)),
                ("@int:99999999999999999999", json!(null)),
                ("@bool:TRUE", json!(true)),
                ("@bool:0", json!(false)),
                ("@bool:${item.n}", json!(null)),
                ("@json:${item.json}", json!([1])),
                ("@json:${subject}", json!(null)),
                (&format!("@json:{}{}", "[".repeat(33), "]".repeat(33)), json!(null)),
                ("@other:${item.n}", json!("@other:7")),
            ],
        );
    }

    #[test]
    fn a_doubled_dollar_is_a_literal_one() {
        assert_renders(json!({}), &[("$${subject} $ {} $$", json!("${subject} $ {} $$"))]);
    }

    #[test]
    fn no_value_is_expanded_or_converted_again() {
        const PIECES: &[&str] =
            &["${subject}", "{{{subject}}}", "${env.TEAM}", "$${", "@int:", "1", "}"];
        for_seeds(30, |rng| {
            let text = text_of(rng, PIECES, 4);
            let cases = [("${item.x}", json!(text)), ("<${item.x}>", json!(format!("<{text}>")))];
            assert_renders(json!({"x": text}), &cases);
        });
    }

    #[test]
    fn a_malformed_template_is_refused_with_the_cause() {
        for (text, cause) in [
            ("${item.x", "no closing"),
            ("{{{item.x}}", "no closing"),
            ("${}", "no placeholder"),
            ("${subject.name}", "no placeholder"),
            ("${request.headers}", "no placeholder"),
            ("${session.secret}", "no placeholder"),
            ("${env.UNSET}", "UNSET is not set"),
        ] {
            assert!(Template::parse(text, &env).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn an_applications_map_is_laid_over_the_providers_and_gaps_close_at_any_depth() {
        let maps = "
        id_token_claims: {kept: 1, replaced: {a: 1}, removed: 1}
        rps:
          - client_id: wiki
            id_token_claims:
              replaced: {list: ['${item.no}', '${subject}'], gone: '${item.no}'}
              removed: null
        ";
        let config = load(maps).unwrap();
        let map = &config.rp("wiki").unwrap().tokens.id_token_claims;
        let claims = with_facts(maps, json!({}), |facts| map.render(facts));
        assert_eq!(claims, object(json!({"kept": 1, "replaced": {"list": ["alice"]}})));
    }
}
