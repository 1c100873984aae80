//! Symmetric cryptography: sealing, secrets and one-time codes. Signatures are in [`super::jose`].

mod seal;
mod secret;
mod totp;

pub use seal::{Purpose, Sealer};
pub use secret::{ClientSecrets, Secret, SecretDigest, same, sha256};
pub use totp::{TimeStep, Totp};
