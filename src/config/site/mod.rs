//! Where the provider lives: its issuer, hosts and paths.

mod endpoint;
mod routes;

pub use endpoint::Endpoint;
pub use routes::{Route, Site, SiteSettings, authority};
