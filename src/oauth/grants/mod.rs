//! Grants: what a user has allowed one application.
//!
//! One record follows a grant from its code to its last refresh token. Codes and tokens are sealed
//! references to it, valid only while it is there, so one write redeems or revokes.

mod grant;
mod lineage;
mod pkce;
mod record;

pub use grant::{Grant, Holder, SignIn};
pub use lineage::{Lineage, Origin};
pub use pkce::Challenge;
pub use record::{CodeTerms, GrantRecord, Standing, end, key, mark_ended, read, revoke};
