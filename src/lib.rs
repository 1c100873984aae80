//! An OpenID Connect Provider that runs inside Envoy as a proxy-wasm filter.
//!
//! A request flows one way: `filter` → `endpoints` → the domain modules → `host`. Only `filter`
//! knows Envoy. `docs/architecture.md` is the guided tour.

// What only `opctl` uses is unused in Wasm. The native build, which has both, keeps the lints.
#![cfg_attr(target_family = "wasm", allow(dead_code, unused_imports))]

mod audit;
mod authenticators;
mod browser;
mod claims;
mod clients;
mod codec;
mod config;
mod context;
mod endpoints;
mod error;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod filter;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod grants;
mod host;
mod http;
mod id;
mod jose;
mod limits;
mod logout;
mod metrics;
mod pages;
mod pipes;
mod provider;
mod remote;
mod scope;
mod seal;
mod secret;
mod sessions;
mod sign_in;
mod store;
#[cfg(test)]
mod tests;
mod throttle;
mod time;
mod tokens;
#[cfg(not(target_family = "wasm"))]
#[doc(hidden)]
pub mod tooling;
