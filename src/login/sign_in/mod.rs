//! From an authorization request to its answer, by way of a session or an authenticator.

mod authorize;
mod failure;
mod identity;
mod steps;

pub use steps::{conclude, signed_in, start};
