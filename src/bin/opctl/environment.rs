//! The variables that Envoy would be started with.

use std::collections::BTreeMap;
use std::env;
use std::path::PathBuf;

use crate::error::Result;
use crate::files;

/// Environment variables, by name.
pub type Variables = BTreeMap<String, String>;

#[derive(clap::Args)]
pub struct Environment {
    /// NAME=value lines, laid over this shell's variables. May be repeated
    #[arg(long = "env-file", value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Environment {
    pub fn read(&self) -> Result<Variables> {
        let own = env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let mut variables: Variables = own.collect();
        for path in &self.files {
            variables.extend(parse(&files::read_text(path)?).map_err(files::about(path))?);
        }
        Ok(variables)
    }
}

/// Reads assignments as a shell would, but expands nothing.
fn parse(text: &str) -> Result<Variables> {
    let mut variables = Variables::new();
    let mut lines = text.lines().zip(1..);
    while let Some((line, number)) = lines.next() {
        let line = line.trim_start();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let assignment = line.strip_prefix("export ").unwrap_or(line).split_once('=');
        let (name, value) = assignment
            .filter(|(name, _)| is_name(name))
            .ok_or_else(|| format!("line {number} is not NAME=value"))?;
        let value = match value.split_at_checked(1) {
            Some((quote @ ("'" | "\""), rest)) => {
                quoted(quote, rest, lines.by_ref().map(|(line, _)| line))
                    .ok_or_else(|| format!("line {number} opens a quote that is never closed"))?
            }
            _ => value.split(" #").next().unwrap_or_default().trim().to_owned(),
        };
        variables.insert(name.to_owned(), value);
    }
    Ok(variables)
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The text up to the closing quote, which for a PEM key is several lines on.
fn quoted<'a>(quote: &str, first: &'a str, more: impl Iterator<Item = &'a str>) -> Option<String> {
    let mut value = String::new();
    for line in [first].into_iter().chain(more) {
        let is_escaped =
            |at| quote == "\"" && line.get(..at).is_some_and(|text: &str| text.ends_with('\\'));
        if let Some((end, _)) = line.match_indices(quote).find(|&(at, _)| !is_escaped(at)) {
            value.push_str(line.get(..end)?);
            return Some(if quote == "\"" { value.replace("\\\"", "\"") } else { value });
        }
        value.extend([line, "\n"]);
    }
    None
}
