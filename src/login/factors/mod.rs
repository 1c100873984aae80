//! A user's second factors: keeping them at the operator's pipe, checking them, and enrolling them.

pub mod codes;
mod enrolled;
mod error;
pub mod origin;
pub mod passkeys;
mod recovery;

pub use enrolled::{CODE_AMR, EnrolledFactors, Factor, FactorKind, reseal};
pub use error::FactorError;
pub use recovery::CodeSet;
