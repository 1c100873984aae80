//! The `${…}` templates of claim maps, and the facts that they are filled from.

mod claim_types;
mod facts;
mod header;
mod map;
mod path;
mod state;
mod subject;
mod template;

pub use claim_types::{ClaimType, standard_value};
pub use facts::{Facts, RequestField};
pub use header::{HeaderTemplate, header_text};
pub use map::{ClaimMap, Mapping};
pub use path::{parse_path, walk};
pub use state::GlobalState;
pub use subject::{as_subject, is_subject};
pub use template::{Env, Template, expand_env};
