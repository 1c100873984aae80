//! How settings are declared, and how a document is checked against them and read.
//!
//! It knows no setting. Each feature declares its own, beside the code that reads them.

mod conform;
mod declare;
mod json_schema;
mod loader;
mod node;
mod shape;
mod types;
mod typos;
mod values;

pub use conform::conform;
pub(crate) use declare::{choices, settings, variants};
pub use json_schema::describe;
pub use loader::Loader;
pub use node::Node;
pub use shape::{Field, Shape, Variant, WITHHELD};
pub use types::{
    Count, Flag, KeyText, Leeway, Lifetime, List, Map, Named, OneOf, Setting, Size, Templated, Text,
};
pub use typos::is_in_curly_quotes;
pub use values::{read_scope, whole_match};
