//! The small parsers and matchers.

mod addresses;
mod languages;
mod paths;
mod redirect_uris;
mod scopes;
mod templates;
