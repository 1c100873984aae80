//! Why a request does not go upstream.

use crate::base::error::{Code, Error};

/// An error, and where the operator wants a browser sent in place of being shown it.
#[derive(Clone)]
pub struct Refusal {
    pub error: Error,
    pub location: Option<String>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, location: None }
    }
}

/// The request has neither a token nor a valid cookie.
pub fn no_identity() -> Error {
    Code::LoginRequired.with("sign in, or send an access token").with_status(401)
}
