//! From the bytes that an operator wrote, YAML or JSON, to one JSON value.

mod parse;
mod yaml;

pub use parse::{decode, parse, parse_all};
pub use yaml::Dialect;
