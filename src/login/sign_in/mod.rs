//! From an authorization request to its answer, by way of a session or an authenticator.

mod authorize;
mod consent;
mod failure;
mod identity;
mod steps;

pub use consent::Question;
pub use steps::{answered, conclude, signed_in, start};
