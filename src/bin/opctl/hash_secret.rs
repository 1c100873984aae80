//! `opctl hash-secret`. The secret is never an argument, which `ps` and the shell's history show.

use std::io::{self, IsTerminal};
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::files;

/// SHA-256 is fast, so it protects only what cannot be guessed.
const SAFE_LENGTH: usize = 20;

pub fn run() -> Result {
    let input = read_input()?;
    // The filter, too, drops the line break that `echo` and editors add.
    let secret = input.trim_end_matches('\n');
    if secret.trim().is_empty() {
        return Err("standard input holds no secret; `opctl keygen secret` makes one".into());
    }
    if secret.contains('\n') {
        return Err("standard input has several lines, and a secret is one".into());
    }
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

fn read_input() -> Result<String> {
    if !io::stdin().is_terminal() {
        return files::read_text(Path::new(files::STDIN));
    }
    eprint!("Secret (shown as you type): ");
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(line)
}
