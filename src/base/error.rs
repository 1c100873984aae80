//! The error that ends a request, and the one of a check that may say no.
//!
//! Lower modules have enums of their own, which callers match on or turn into an [`Error`].

use std::borrow::Cow;
use std::fmt::Display;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident $name:literal $status:literal,)*) => {
        /// The error codes of the OAuth registry that this provider gives.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($variant,)*
        }

        impl Code {
            /// As on the wire.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            fn status(self) -> u16 {
                match self {
                    $(Self::$variant => $status,)*
                }
            }
        }
    };
}

codes! {
    AccessDenied "access_denied" 403,
    AuthorizationPending "authorization_pending" 400,
    ConsentRequired "consent_required" 400,
    ExpiredToken "expired_token" 400,
    InsufficientScope "insufficient_scope" 403,
    InsufficientUserAuthentication "insufficient_user_authentication" 401,
    InvalidClient "invalid_client" 401,
    InvalidClientMetadata "invalid_client_metadata" 400,
    InvalidDpopProof "invalid_dpop_proof" 400,
    InvalidGrant "invalid_grant" 400,
    InvalidRedirectUri "invalid_redirect_uri" 400,
    InvalidRequest "invalid_request" 400,
    InvalidRequestUri "invalid_request_uri" 400,
    InvalidScope "invalid_scope" 400,
    InvalidTarget "invalid_target" 400,
    InvalidToken "invalid_token" 401,
    LoginRequired "login_required" 400,
    RegistrationNotSupported "registration_not_supported" 400,
    RequestNotSupported "request_not_supported" 400,
    RequestUriNotSupported "request_uri_not_supported" 400,
    ServerError "server_error" 500,
    SlowDown "slow_down" 400,
    TemporarilyUnavailable "temporarily_unavailable" 503,
    UnauthorizedClient "unauthorized_client" 400,
    UnmetAuthenticationRequirements "unmet_authentication_requirements" 403,
    UnsupportedGrantType "unsupported_grant_type" 400,
    UnsupportedResponseType "unsupported_response_type" 400,
    UnsupportedTokenType "unsupported_token_type" 400,
}

impl Code {
    /// `description` is public: it tells a developer what to change.
    pub fn with(self, description: impl Into<Cow<'static, str>>) -> Error {
        Error { code: self, status: self.status(), description: description.into(), cause: None }
    }
}

/// Why a request failed: a code and a description for the caller (RFC 6749 §5.2), and a cause that
/// only the log gets.
#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub status: u16,
    description: Cow<'static, str>,
    /// For the log only.
    cause: Option<String>,
}

impl Error {
    /// Something that the provider depends on has failed, and the same request may succeed later.
    pub fn outage(cause: impl Display) -> Self {
        Code::TemporarilyUnavailable
            .with("a service that the provider depends on is unavailable; try again")
            .caused_by(cause)
    }

    /// A failure that trying again will not mend. The caller is told only that there was one.
    pub fn internal(cause: impl Display) -> Self {
        Code::ServerError.with("the provider failed; its log has the cause").caused_by(cause)
    }

    /// Adds a cause for the log. It is never sent to the caller.
    pub fn caused_by(mut self, cause: impl Display) -> Self {
        self.cause = Some(cause.to_string());
        self
    }

    /// Replaces the HTTP status that goes with the code.
    pub fn with_status(mut self, status: u16) -> Self {
        self.status = status;
        self
    }

    /// Held to the characters of RFC 6749 §5.2, which are also safe in a quoted header value.
    pub fn description(&self) -> String {
        let allowed = |c| match c {
            '"' => '\'',
            '\\' => '/',
            ' '..='~' => c,
            _ => '?',
        };
        self.description.chars().take(400).map(allowed).collect()
    }

    /// The most that is known, for operators.
    pub fn reason(&self) -> &str {
        let reason = self.cause.as_deref().unwrap_or(&self.description);
        let end = reason.char_indices().nth(1000).map(|(index, _)| index);
        end.and_then(|end| reason.get(..end)).unwrap_or(reason)
    }
}

/// Why a check did not pass. The two must never be confused: a refusal may end a grant or count as a
/// wrong guess, and an outage does neither.
#[derive(Debug)]
pub enum CheckError<R> {
    /// It was made, and the answer is no.
    Refused(R),
    /// It could not be made, or something else has ended the request.
    Failed(Error),
}

impl<R> CheckError<R> {
    /// A failure as it is, and a refusal as `refuse` words it.
    pub fn into_error(self, refuse: impl FnOnce(R) -> Error) -> Error {
        match self {
            Self::Refused(reason) => refuse(reason),
            Self::Failed(error) => error,
        }
    }

    /// The same failure, or the refusal in its caller's terms.
    pub fn map<S>(self, convert: impl FnOnce(R) -> S) -> CheckError<S> {
        match self {
            Self::Refused(reason) => CheckError::Refused(convert(reason)),
            Self::Failed(error) => CheckError::Failed(error),
        }
    }
}

impl<R> From<Error> for CheckError<R> {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Fails with `code` unless `condition` holds.
pub fn ensure(condition: bool, code: Code, description: &'static str) -> Result<()> {
    if condition { Ok(()) } else { Err(code.with(description)) }
}

/// As [`ensure`], for a check whose caller picks the error, and needs only the reason.
pub fn require<E>(holds: bool, otherwise: E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(otherwise) }
}
