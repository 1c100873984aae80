//! What knows nothing of this product's settings: HTTP, JOSE, sealing, time, errors and the host.

pub mod crypto;
pub mod encoding;
pub mod error;
pub mod host;
pub mod http;
pub mod id;
pub mod jose;
pub mod limits;
pub mod scope;
pub mod time;
pub mod webauthn;
pub mod worker;
