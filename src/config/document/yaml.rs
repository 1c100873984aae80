//! YAML's events to JSON values, with anchors and merge keys, and without duplicate keys.

use std::collections::HashMap;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};
use serde_json::Value;

use crate::base::encoding::{Object, depth, number};
use crate::config::fault::{Fault, item_path, member_path};

/// An Envoy file has the filter's configuration well inside it.
const MAX_DEPTH: usize = 100;
/// Aliases of aliases grow exponentially.
const MAX_ALIASED_BYTES: usize = 32 << 20;

/// YAML's readers differ in what they make of unquoted text.
pub struct Dialect {
    pub scalar: fn(&str) -> Value,
    /// Why this reader would misread a key, if it would.
    pub objection: fn(&str) -> Option<&'static str>,
}

impl Dialect {
    pub const CORE: Self = Self { scalar: plain_scalar, objection: |_| None };
}

pub fn parse_stream(text: &str, dialect: &Dialect) -> Result<Vec<Value>, Fault> {
    let mut reader = Reader {
        text,
        dialect,
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        aliased_bytes: 0,
        line: 1,
    };
    let mut documents = Vec::new();
    loop {
        match reader.next()? {
            Event::StreamEnd => return Ok(documents),
            Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd => {}
            event => documents.extend(Some(reader.value(event, "", 0)?).filter(|v| !v.is_null())),
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    dialect: &'a Dialect,
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Value>,
    aliased_bytes: usize,
    line: usize,
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Result<Event<'a>, Fault> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => {
                self.line = span.start.line();
                Ok(event)
            }
            Some(Err(error)) => Err(self.syntax_fault(error.marker(), error.info())),
            None => Ok(Event::StreamEnd),
        }
    }

    fn value(&mut self, event: Event<'a>, path: &str, level: usize) -> Result<Value, Fault> {
        if level > MAX_DEPTH {
            return Err(self.fault("", "the document is nested too deeply"));
        }
        let (value, anchor) = match event {
            Event::Scalar(text, ScalarStyle::Plain, anchor, tag)
                if tag.as_ref().is_none_or(|tag| tag.suffix != "str") =>
            {
                ((self.dialect.scalar)(&text), anchor)
            }
            Event::Scalar(text, _, anchor, _) => (text.into(), anchor),
            Event::SequenceStart(anchor, _) => (self.sequence(path, level)?, anchor),
            Event::MappingStart(anchor, _) => (self.mapping(path, level)?, anchor),
            Event::Alias(anchor) => return self.alias(anchor, path, level),
            _ => return Err(self.fault(path, "the YAML ends too early")),
        };
        if anchor != 0 {
            self.anchors.insert(anchor, value.clone());
        }
        Ok(value)
    }

    fn alias(&mut self, anchor: usize, path: &str, level: usize) -> Result<Value, Fault> {
        let Some(value) = self.anchors.get(&anchor) else {
            return Err(self.fault(path, "an alias may not be inside its own anchor"));
        };
        self.aliased_bytes += weight(value);
        if self.aliased_bytes > MAX_ALIASED_BYTES || level + depth(value) > MAX_DEPTH {
            return Err(self.fault(path, "the aliases expand to too much"));
        }
        Ok(value.clone())
    }

    fn sequence(&mut self, path: &str, level: usize) -> Result<Value, Fault> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd => return Ok(items.into()),
                event => items.push(self.value(event, &item_path(path, items.len()), level + 1)?),
            }
        }
    }

    fn mapping(&mut self, path: &str, level: usize) -> Result<Value, Fault> {
        let (mut members, mut merged) = (Object::new(), Vec::new());
        loop {
            let (name, style) = match self.next()? {
                Event::MappingEnd => break,
                Event::Scalar(name, style, ..) => (name.into_owned(), style),
                _ => {
                    return Err(self
                        .fault(path, "a key must be text; quote a value that starts with \"{\""));
                }
            };
            let path = member_path(path, &name);
            if members.contains_key(&name) {
                return Err(self.fault(&path, "duplicate key"));
            }
            if style == ScalarStyle::Plain
                && let Some(why) = (self.dialect.objection)(&name)
            {
                return Err(self.fault(&path, why));
            }
            let event = self.next()?;
            match self.value(event, &path, level + 1)? {
                value if name != "<<" || style != ScalarStyle::Plain => {
                    drop(members.insert(name, value))
                }
                Value::Array(maps) => merged.extend(maps),
                map => merged.push(map),
            }
        }
        for map in merged {
            let Value::Object(map) = map else {
                return Err(self.fault(path, "\"<<\" takes a map, or a list of maps"));
            };
            for (name, value) in map {
                members.entry(name).or_insert(value);
            }
        }
        Ok(members.into())
    }

    fn fault(&self, path: &str, message: &str) -> Fault {
        Fault { path: path.to_owned(), message: format!("{message} (line {})", self.line) }
    }

    fn syntax_fault(&self, at: &Marker, info: &str) -> Fault {
        let lines = || self.text.lines().take(at.line());
        let last = lines().last().unwrap_or_default();
        let hint = if lines().any(|line| line.trim_start().starts_with("//")) {
            "; JSON has no comments, and YAML's start with #"
        } else if last.trim_start_matches(' ').starts_with('\t') {
            "; indent with spaces, not tabs"
        } else if let Some(index) = lines().position(|line| line.contains('\u{a0}')) {
            &format!("; line {} has a no-break space; retype it as a space", index + 1)
        } else if last.contains("${") {
            "; inside [ ] or { }, a ${...} must be quoted"
        } else {
            ""
        };
        let (line, column) = (at.line(), at.col() + 1);
        Fault::of_document(format!("not valid YAML at line {line}, column {column}: {info}{hint}"))
    }
}

/// YAML 1.2's core schema, less what JSON cannot hold.
fn plain_scalar(text: &str) -> Value {
    let radix = |prefix, radix| i64::from_str_radix(text.strip_prefix(prefix)?, radix).ok();
    let integer = || text.parse().ok().or_else(|| radix("0x", 16)).or_else(|| radix("0o", 8));
    let double = || text.parse().ok().filter(|double: &f64| double.is_finite());
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ => (integer().map(Value::from))
            .or_else(|| double().map(number))
            .unwrap_or_else(|| text.into()),
    }
}

/// Roughly the memory that a copy takes.
fn weight(value: &Value) -> usize {
    32 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(weight).sum(),
        Value::Object(members) => {
            members.iter().map(|(name, value)| name.len() + weight(value)).sum()
        }
        _ => 0,
    }
}
