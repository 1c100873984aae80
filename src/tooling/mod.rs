//! What `opctl` needs of the crate, so that it judges a configuration exactly as the filter does.
//! It is public only because a binary is another crate, and is no stable interface.

mod checked;
mod envoy_routes;
mod explain;
pub mod names;
mod preview;
mod sample_host;
mod staging;
mod user_agent;

pub use checked::{Provider, Role, json_schema, load, public_jwk, variables};
pub use envoy_routes::{
    EnvoyRoute, Mismatch, UnguardedRoute, VirtualHost, mismatches, unguarded_routes,
};
// The names that 0.2.0 has for these.
pub use envoy_routes::{
    Mismatch as Miss, UnguardedRoute as Hole, mismatches as misses, unguarded_routes as holes,
};
pub use explain::{Explanation, explain};
pub use preview::{Preview, Sample, preview};

pub use crate::base::http::basic_credentials;
pub use crate::config::document::{Dialect, decode, parse, parse_all};
pub use crate::config::{Fault, item_path, member_path, safe_url, suggestion};
