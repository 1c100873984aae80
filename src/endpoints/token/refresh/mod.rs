//! The refresh token grant (RFC 6749 §6).

mod checks;
mod resolve_pipe;
mod rotation;

pub use rotation::grant;
