//! A user's second factors: keeping them at the operator's pipe, checking them, and enrolling them.

pub mod codes;
pub mod origin;
pub mod passkeys;
mod recovery;
mod vault;

pub use recovery::CodeSet;
pub use vault::{CODE_AMR, Factor, FactorKind, Vault, reseal};
