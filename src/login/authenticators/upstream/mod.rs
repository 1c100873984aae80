//! What the `oidc` and `oauth2` types share: this provider as a client, in the code flow.

mod client;
pub mod code_flow;
mod pending;

pub use client::{SecretMethod, UpstreamClient, UpstreamClientSettings};
pub use pending::{FinishedRedirect, PendingRedirect, RedirectState};
