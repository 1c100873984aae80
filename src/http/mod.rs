//! HTTP as the core sees it.

mod address;
mod params;
mod request;
mod response;

pub use address::client_address;
pub use params::{Params, encode_form, form_decode, with_query};
pub use request::{Method, Request, body_too_large};
pub use response::Response;

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";
pub const HTML: &str = "text/html; charset=utf-8";
