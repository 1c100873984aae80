//! An upstream that speaks only OAuth 2, such as GitHub. Its API says who the user is.

mod authenticator;
mod lookups;

pub use authenticator::OAuth2;
