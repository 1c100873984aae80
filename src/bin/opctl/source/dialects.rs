//! Envoy and Kubernetes read YAML before the filter does, and by the rules of YAML 1.1.

use envoy_oidc_provider::tooling::{self, Dialect, Fault};
use serde_json::Value;

use super::fields::leaves;
use crate::report::Report;

pub struct Reader {
    name: &'static str,
    dialect: Dialect,
    /// How the path to the filter's configuration can end.
    configuration: &'static [&'static str],
}

pub const ENVOY: Reader = Reader {
    name: "Envoy",
    configuration: &["configuration.value."],
    dialect: Dialect {
        scalar: |text| match yaml_1_1(text) {
            Value::Number(_) if !is_integer(text) => text.into(),
            // A Struct has only doubles, so Envoy keeps a large integer exact as text.
            Value::Number(number) if number.as_i64().is_none_or(|n| i32::try_from(n).is_err()) => {
                number.to_string().into()
            }
            value => value,
        },
        objection: |key| {
            (key == "<<")
                .then_some("Envoy has no merge keys; use a whole alias, or write the settings out")
        },
    },
};

pub const KUBERNETES: Reader = Reader {
    name: "Kubernetes",
    configuration: &["pluginConfig.", "].config."],
    dialect: Dialect {
        scalar: |text| match yaml_1_1(&text.replace('_', "")) {
            number @ Value::Number(_) if !text.starts_with('_') => number,
            _ => yaml_1_1(text),
        },
        // A JWK has members named `n` and `y`, and Norwegian is `no`.
        objection: |key| {
            boolean(key).map(|_| "Kubernetes reads this key as true or false: quote it")
        },
    },
};

impl Reader {
    /// The documents as this reader sees them.
    pub fn reread(
        &self,
        bytes: &[u8],
        as_written: &[Value],
        report: &mut Report,
    ) -> Result<Vec<Value>, Fault> {
        let documents = tooling::parse_all(bytes, &self.dialect)?;
        let pairs = as_written.iter().flat_map(leaves).zip(documents.iter().flat_map(leaves));
        for ((path, _), (_, read)) in pairs.filter(|((_, written), (_, read))| written != read) {
            if let Some((_, path)) = self.configuration.iter().find_map(|end| path.split_once(end))
                && is_claim(path)
            {
                report.warn(format!(
                    "{path}: {} reads this as {read}; quote it, after @json: if it is a number",
                    self.name
                ));
            }
        }
        Ok(documents)
    }
}

/// A setting of the wrong type is refused, but a claim may have any, and would go out wrong.
fn is_claim(path: &str) -> bool {
    !path.starts_with("pipes.") && (path.contains("_claims.") || path.contains("_headers."))
}

fn yaml_1_1(text: &str) -> Value {
    let is_octal = text.trim_start_matches(['+', '-']).starts_with('0');
    let octal = || i64::from_str_radix(text, 8).ok().filter(|_| is_octal);
    (boolean(text).map(Value::from))
        .or_else(|| octal().map(Value::from))
        .unwrap_or_else(|| (Dialect::CORE.scalar)(text))
}

/// Whether a number is an integer as C writes them: `1.0`, `1e3` and `08` are not.
fn is_integer(number: &str) -> bool {
    let digits = number.trim_start_matches(['+', '-']);
    let radix = if digits.starts_with('0') { 8 } else { 10 };
    digits.starts_with("0x") || digits.chars().all(|digit| digit.is_digit(radix))
}

fn boolean(text: &str) -> Option<bool> {
    match text {
        "y" | "Y" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => Some(true),
        "n" | "N" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => Some(false),
        _ => None,
    }
}
