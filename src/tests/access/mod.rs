//! Each check of the code that decides access, held in place from both sides.
//!
//! The tests in Envoy cover the same rules. These are quick enough for `make mutants` to run once for
//! every change that it makes.

mod account;
mod delegation;
mod double_clicks;
mod external_tokens;
mod gateway;
mod guard_logouts;
mod guard_requests;
mod guard_sign_ins;
mod identities;
mod machines;
mod passkeys;
mod patterns;
mod second_step;
mod sessions;
mod tokens;
