//! External refresh tokens: those that the operator's pipes keep, in place of the store.

mod revocations;
mod tokens;
pub mod user_clients;

pub use revocations::RevocationNote;
pub use tokens::{
    Alias, KnownToken, adopt, look_up, open, persist, remember, remember_replaced, resolver,
    revoke, withdraw,
};
