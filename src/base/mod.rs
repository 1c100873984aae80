//! What knows nothing of this product's settings: HTTP, JOSE, sealing, time, errors and the `Host` trait.

pub mod codec;
pub mod error;
pub mod flights;
pub mod host;
pub mod http;
pub mod id;
pub mod jose;
pub mod limits;
pub mod protobuf;
pub mod recent;
pub mod scope;
pub mod seal;
pub mod secret;
pub mod tally;
pub mod task;
pub mod text;
pub mod time;
pub mod totp;
pub mod turns;
pub mod webauthn;
