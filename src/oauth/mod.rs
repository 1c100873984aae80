//! Clients, sessions, grants and tokens, and the one decision on access. Nothing here shows a page.

pub mod access;
pub mod clients;
pub mod cut_offs;
pub mod device;
pub mod external;
pub mod grants;
pub mod issuers;
pub mod session_grants;
pub mod sessions;
pub mod tokens;
pub mod validity;
