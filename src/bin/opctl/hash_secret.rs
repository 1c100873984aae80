//! `opctl hash-secret`. The secret is never an argument, which `ps` and the shell's history show.

use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::{files, secret_input};

/// SHA-256 is fast, so it protects only what cannot be guessed.
const SAFE_LENGTH: usize = 20;

pub fn run() -> Result {
    let secret = secret_input::read()?;
    if secret != secret.trim() {
        eprintln!("warning: the secret starts or ends with white space, which is part of it");
    }
    if secret.len() < SAFE_LENGTH {
        eprintln!("warning: so short a secret can be guessed from its digest");
    }
    let digest = Sha256::digest(secret);
    let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    files::print(format_args!("sha256:{hex}"))
}
