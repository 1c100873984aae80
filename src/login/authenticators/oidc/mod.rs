//! Signing in at an upstream OpenID Provider: the code flow with PKCE, `state` and `nonce`.

mod logout;
mod sign_in;
mod tokens;
mod upstream;

pub use logout::{LOGOUT_EVENT, LogoutToken, after_logout, logout_url};
pub use upstream::{Oidc, Upstream};
