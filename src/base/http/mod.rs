//! HTTP as the core sees it.

mod address;
mod authority;
mod matching;
mod params;
mod path;
mod request;
mod response;

pub use address::client_address;
pub use authority::{Authority, HostPattern, split_port};
pub use matching::Match;
pub use params::{Params, basic_credentials, encode_form, form_decode, with_query};
pub use path::{Path, Prefix};
pub use request::{Method, Request, body_too_large};
pub use response::{FORM, HTML, JSON, Response, wrong_method};
