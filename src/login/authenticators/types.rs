//! The list of the types of authenticator. `CONTRIBUTING.md` says how to add one.

use super::interface::Authenticate;
use super::{envoy, oauth2, oidc, passkey, password};
use crate::base::error::{Error, Result};
use crate::config::{Authenticator, AuthenticatorType};

macro_rules! types {
    ($($type:ty,)*) => {
        /// Every type, for the configuration to be read with.
        pub const TYPES: &[AuthenticatorType] = &[$(<$type>::TYPE,)*];

        /// The steps of `by`. It fails only for a configuration that was not read with [`TYPES`].
        pub fn steps_of(by: &Authenticator) -> Result<&dyn Authenticate> {
            $(if let Some(own) = by.downcast::<$type>() {
                return Ok(own);
            })*
            Err(Error::internal("an authenticator is of no known type"))
        }
    };
}

types! {
    password::Password,
    oidc::Oidc,
    oauth2::OAuth2,
    passkey::PasskeySignIn,
    envoy::EnvoyIdentity,
}
