//! A user's second factors: keeping them at the operator's pipe, checking them, and enrolling them.

pub mod codes;
pub mod passkeys;
mod vault;

pub use vault::{Factor, Kind, Vault, reseal};
