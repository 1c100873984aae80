//! Passkeys: the relying party's side of Web Authentication, Level 3.

mod ceremony;
mod error;
mod parse;

pub use ceremony::{Assertion, Ceremony, Passkey};
pub use error::CeremonyError;
