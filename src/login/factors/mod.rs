//! A user's second factors: keeping them at the operator's pipe, checking them, and enrolling them.

pub mod codes;
mod error;
pub mod origin;
pub mod passkeys;
mod recovery;
mod vault;

pub use error::FactorError;
pub use recovery::CodeSet;
pub use vault::{CODE_AMR, Factor, FactorKind, Vault, reseal};
