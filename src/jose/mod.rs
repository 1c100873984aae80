//! Keys, and the signing and verifying of JWTs.

mod alg;
mod jws;
mod key_set;
mod private_key;
mod public_key;
mod signing;

pub use alg::Alg;
pub use jws::Jws;
pub use key_set::{Expected, KeySet, Rejection};
pub use private_key::KeyFile;
pub use public_key::PublicKey;
pub use signing::{Keys, SigningKey};
