//! The tokens that the provider issues, and how it knows them again.

mod access;
mod active;
mod bearer;
mod claims;
mod id_token;
mod references;

pub use access::{AccessToken, BackedBy, EmbeddedClaims, is_for};
pub use active::{ActiveToken, Introspection};
pub use bearer::{Bearer, Realm};
pub use claims::{standard_names, userinfo_claims};
pub use id_token::{IdTokenHint, id_token};
pub use references::{RefreshToken, open_code, seal_code};
