//! Input and output, with errors that name the file.

use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use envoy_oidc_provider::tooling::decode;

use crate::error::Result;

/// The file name that stands for standard input.
pub const STDIN: &str = "-";

/// Who may read a new file.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Anyone,
    Owner,
}

pub fn name(path: &Path) -> String {
    match path.to_str() {
        Some(STDIN) => "standard input".to_owned(),
        _ => path.display().to_string(),
    }
}

/// Makes an error into one about `path`.
pub fn about<E: Display>(path: &Path) -> impl Fn(E) -> String {
    move |error| format!("{}: {error}", name(path))
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    if path != Path::new(STDIN) {
        return Ok(fs::read(path).map_err(about(path))?);
    }
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes).map_err(about(path))?;
    Ok(bytes)
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let text = decode(&bytes).map_err(about(path))?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Never replaces a file, or follows a link that is in its place.
pub fn create(path: &Path, contents: &[u8], access: Access) -> Result {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    if access == Access::Owner {
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let written = options.open(path).and_then(|mut file| file.write_all(contents));
    Ok(written.map_err(about(path))?)
}

/// Unlike `println!`, does not panic when the reader has seen enough, as `head` does.
pub fn print(line: impl Display) -> Result {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
