//! The token endpoint (RFC 6749 §3.2): what all grants share, then one file a grant.

mod authorization_code;
mod client_credentials;
mod delegation;
mod device_code;
mod endpoint;
mod jwt_bearer;
mod refresh;
mod request;
mod token_exchange;

pub use endpoint::handle;
