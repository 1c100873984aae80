//! A provider with no Envoy, and those who talk to it.
//!
//! The fuzzer builds this folder too, so it uses no dev-dependency and nothing else of `tests`.

mod answer;
mod client;
mod draft;
mod host;
pub mod keys;
pub mod passkey;
pub mod readers;
mod services;
mod visits;
mod world;

pub use answer::{Answer, Form, app_with};
pub use client::{Client, VERIFIER};
pub use draft::{Browser, Draft};
pub use host::{Mishap, TestHost};
pub use services::PASSWORD;
pub use visits::visit;
pub use world::{DAY, HOUR, MINUTE, MOMENT, SECOND, SETTINGS, World, env, load, settings};
