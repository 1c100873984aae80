//! An OpenID Connect Provider that runs inside Envoy as a proxy-wasm filter.
//!
//! The source is in layers, and each imports only those below it. From the top:
//!
//! | Layer | Knows |
//! |---|---|
//! | `filter`, `tooling` | Envoy, through proxy-wasm; what `opctl` needs |
//! | `endpoints` | Which request goes where |
//! | `guard` | The verdict on a request that goes upstream |
//! | `login` | People in browsers |
//! | `oauth` | Clients, sessions, grants and tokens |
//! | `runtime` | The store, pipes, cookies, the audit log and metrics |
//! | `config` | The settings |
//! | `base` | HTTP, JOSE, sealing, time and errors |
//!
//! `docs/architecture.md` is the guided tour.

// What only `opctl` uses is unused in Wasm. The native build, which has both, keeps the lints.
#![cfg_attr(target_family = "wasm", allow(dead_code, unused_imports))]

mod base;
mod config;
mod endpoints;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod filter;
mod guard;
mod login;
mod oauth;
mod runtime;
#[cfg(not(target_family = "wasm"))]
#[doc(hidden)]
pub mod tooling;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
#[path = "tests/fuzzing.rs"]
pub mod fuzzing;
#[cfg(test)]
mod tests;
