//! An OpenID Connect Provider that runs inside Envoy as a proxy-wasm filter.
//!
//! A request flows one way: `filter` → `endpoints` → the domain modules → `host`. Only `filter`
//! knows Envoy. `docs/architecture.md` is the guided tour.

// The browser-like target exists only to run tests as 32-bit Wasm, and has no filter to use the rest.
#![cfg_attr(all(target_family = "wasm", target_os = "unknown"), allow(dead_code))]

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
mod throttle;
mod time;
mod tokens;
