//! Why a code or a passkey is not accepted.

use std::time::Duration;

use crate::base::webauthn::CeremonyError;
use crate::login::pages::Alert;

/// Its text is for the log. The user is told only what [`FactorError::alert`] says.
#[derive(Debug, thiserror::Error)]
pub enum FactorError {
    #[error("the code is wrong, or has been used")]
    WrongCode,
    #[error("the code for a new app is wrong")]
    WrongEnrolmentCode,
    #[error("throttled")]
    Throttled(Duration),
    #[error(transparent)]
    Ceremony(#[from] CeremonyError),
    #[error("it is enrolled already")]
    AlreadyEnrolled,
    #[error("its id and key do not fit in the 2 KiB that the pipe keeps of an entry")]
    TooLarge,
    #[error("it is none of this user's passkeys")]
    UnknownPasskey,
    #[error("it has just been removed")]
    Removed,
    /// This and the rest are for a passkey that is to sign in alone.
    #[error("it names no user")]
    NoUser,
    #[error("{0}")]
    UserRefused(String),
    #[error("its user comes from {0}, which is not among users_of")]
    UserNotServed(String),
    #[error("its challenge has been used")]
    ChallengeUsed,
    #[error("it did not verify its user, so it is only one factor")]
    UserNotVerified,
    #[error("it was enrolled with no PIN, and has not shown one as a second factor since")]
    UvNotInitialized,
}

impl FactorError {
    pub fn alert(&self) -> Alert {
        match self {
            Self::WrongCode | Self::WrongEnrolmentCode => Alert::WrongFactorCode,
            Self::Throttled(wait) => Alert::CodesThrottled(*wait),
            _ => Alert::WrongPasskey,
        }
    }
}
