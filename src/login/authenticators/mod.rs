//! The ways of establishing who a user is.
//!
//! Each type of authenticator is one module, with its settings and its steps, and [`types`] lists them.
//! Code elsewhere reaches one through [`interface::Authenticate`].

pub mod envoy;
mod flow;
mod interface;
pub mod oauth2;
pub mod oidc;
mod passkey;
pub mod password;
mod prompt;
mod types;
mod upstream;
mod user;

pub use flow::Flow;
pub use interface::{Attempt, Progress, Submission, no_longer_on_offer, not_on_offer};
pub use prompt::{begin, choose, prompt};
pub use types::{TYPES, steps_of};
pub use upstream::{FinishedRedirect, PendingRedirect, RedirectState};
pub use user::not_signed_in;
