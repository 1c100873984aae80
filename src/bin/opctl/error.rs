//! How a command fails.

/// An error is a message for the terminal.
pub type Result<T = (), E = Box<dyn std::error::Error>> = std::result::Result<T, E>;
