//! Grants: what a user has allowed one application.
//!
//! One record follows a grant from its code to its last refresh token. Codes and tokens are sealed
//! references to it, valid only while it is there, so one write redeems or revokes.

mod grant;
mod pkce;
mod record;

pub use grant::{DelegationChain, Grant, Holder, ParentToken, SignIn};
pub use pkce::CodeChallenge;
pub use record::{CodeTerms, GrantRecord, RefreshStatus, end, key, mark_ended, read, revoke};
