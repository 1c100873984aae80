//! A client secret on standard input.

use std::io::{self, IsTerminal};
use std::path::Path;

use crate::error::Result;
use crate::files;

pub fn read() -> Result<String> {
    let input = read_input()?;
    // The filter, too, drops the line break that `echo` and editors add.
    let secret = input.trim_end_matches('\n');
    if secret.trim().is_empty() {
        return Err("standard input holds no secret; `opctl keygen secret` makes one".into());
    }
    if secret.contains('\n') {
        return Err("standard input has several lines, and a secret is one".into());
    }
    Ok(secret.to_owned())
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
