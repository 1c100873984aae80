//! The shapes that settings have, and how text is read as each.

use std::time::Duration;

use serde_json::Value;

use crate::base::time::millis;
use crate::config::fault::suggestion;

const MAX_DURATION: Duration = Duration::from_secs(10 * 366 * 86_400);

/// The member that says which variant a [`Shape::Tagged`] object is.
pub const TAG: &str = "type";

/// Stands for `null` in a map of templates, because `kubectl apply` drops a real one.
pub const WITHHELD: &str = "@json:null";

/// What a document must have at one place.
pub enum Shape {
    /// Not empty.
    Text,
    Choice(&'static [&'static str]),
    Flag,
    Count {
        min: u32,
    },
    /// Normalised to milliseconds.
    Duration {
        zero: bool,
    },
    /// Normalised to bytes.
    Size,
    /// Text or a JSON object, such as a key.
    Key,
    /// Any JSON. Its strings are templates, which expand `${env.X}` themselves.
    Templates,
    /// One string may stand for a list of them.
    List(&'static Shape),
    /// With keys of the operator's choosing.
    Map(&'static Shape),
    /// The fields come in groups, so that objects can share some.
    Object(&'static [&'static [Field]]),
    /// One of several objects, by its `type`.
    Tagged(&'static [Variant]),
    /// The same, where a higher layer declares the variants, and gives them to the loader.
    Open,
}

/// One setting of an object.
pub struct Field {
    pub name: &'static str,
    pub shape: Shape,
    /// Written as an operator would write it.
    pub default: Option<&'static str>,
    pub required: bool,
    pub doc: &'static str,
}

/// One of the objects that a [`Shape::Tagged`] can be.
pub struct Variant {
    pub tag: &'static str,
    pub shape: Shape,
    pub doc: &'static str,
}

impl Shape {
    /// Any scalar may come as text: it may be quoted, or from the environment.
    pub fn read_text(&self, text: String) -> Result<Value, String> {
        let word = text.trim();
        let value = match self {
            Self::Text | Self::Key if word.is_empty() => return Err("must not be empty".to_owned()),
            Self::Text | Self::Key => Some(text.trim_end_matches(['\r', '\n']).into()),
            Self::Choice(names) if names.contains(&word) => Some(word.into()),
            Self::Choice(names) => {
                return Err(self.expectation() + &suggestion(word, names.iter().copied()));
            }
            Self::Flag => match word.to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" => Some(true.into()),
                "false" | "no" | "off" => Some(false.into()),
                _ => None,
            },
            Self::Count { min } => word.parse::<u32>().ok().filter(|n| n >= min).map(Value::from),
            Self::Duration { zero } => duration(word)
                .filter(|duration| *duration <= MAX_DURATION)
                .map(millis)
                .filter(|&millis| *zero || millis > 0)
                .map(Value::from),
            Self::Size => size(word).map(Value::from),
            _ => None,
        };
        value.ok_or_else(|| self.expectation())
    }

    /// Whether one such value may stand for a list of them.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::Choice(_))
    }

    pub(super) fn expectation(&self) -> String {
        let what = match self {
            Self::Choice(names) => &format!("one of {}", names.join(", ")),
            Self::Count { min } => &format!("a whole number, {min} or more"),
            Self::Text => "a string",
            Self::Flag => "true or false",
            Self::Duration { zero: true } => "a number of seconds, or a duration such as 90s or 5m",
            Self::Duration { zero: false } => {
                "a number of seconds, or a duration such as 90s or 30d, above zero and up to 10 years"
            }
            Self::Size => "a number of bytes, or a size such as 64MiB",
            Self::Key => "text or a JSON object",
            Self::List(_) => "a list",
            Self::Templates | Self::Map(_) | Self::Object(_) | Self::Tagged(_) | Self::Open => {
                "a map of settings"
            }
        };
        format!("must be {what}")
    }
}

fn duration(text: &str) -> Option<Duration> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // To humantime, "5M" is five months.
        Err(_) if text.contains('M') => None,
        Err(_) => humantime::parse_duration(text).ok(),
    }
}

fn size(text: &str) -> Option<u64> {
    let units = [("KiB", 10), ("MiB", 20), ("GiB", 30), ("", 0)];
    let split = |(unit, shift)| Some((text.strip_suffix(unit)?, shift));
    let (count, shift) = units.into_iter().find_map(split)?;
    count.trim().parse::<u64>().ok()?.checked_mul(1 << shift)
}
