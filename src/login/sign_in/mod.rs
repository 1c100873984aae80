//! From an authorization request to its answer, by way of a session or an authenticator.

mod authorize;
mod consent;
mod establish;
mod failure;
mod identity;
mod logout_watch;
mod resumption;
mod second_step;
mod steps;

pub use consent::ConsentQuestion;
pub use establish::UPSTREAM_LOGOUT;
pub use resumption::Resumption;
pub use second_step::{FactorTask, SecondStep};
pub use steps::{
    account_login, ask_for_factor, conclude, confirm_device, resume, signed_in, start,
    submit_consent, submit_factor,
};
