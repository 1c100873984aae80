//! The ways of establishing who a user is.

pub mod envoy;
mod flow;
pub mod oidc;
pub mod password;
mod prompt;
mod vouch;

pub use flow::Flow;
pub use prompt::{begin, choose, prompt};
pub use vouch::not_signed_in;
