//! Keys, and the signing and verifying of JWTs.

mod alg;
mod jws;
mod key_set;
mod private_key;
mod public_key;
mod signing;
mod verifier;

pub use alg::Alg;
pub use jws::{ANY_TYPED, Expected, Jws, JwtError, LOGOUT_TYPE};
pub use key_set::KeySet;
pub use private_key::KeyFile;
pub use public_key::{KeyError, PublicKey};
pub use signing::{Keys, SigningKey};
pub use verifier::Verifier;
