//! HTTP as the core sees it.

mod address;
mod media_types;
mod params;
mod request;
mod response;

pub use address::client_address;
pub use media_types::{FORM, HTML, JSON};
pub use params::{Params, encode_form, form_decode, with_query};
pub use request::{Method, Request, body_too_large};
pub use response::Response;
