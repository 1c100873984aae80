//! Clients, sessions, grants and tokens, and the one decision on access. Nothing here shows a page.

pub mod access;
pub mod clients;
pub mod consent;
pub mod device;
pub mod grants;
pub mod kept;
pub mod session_grants;
pub mod sessions;
pub mod tokens;
