//! Why a ceremony fails.

use crate::base::jose::KeyError;

/// It is for the log. A user is told only that the passkey was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CeremonyError {
    #[error("the authenticator's data is malformed")]
    MalformedData,
    #[error("the attestation object is malformed")]
    MalformedAttestation,
    #[error("its client data is no JSON object")]
    MalformedClientData,
    #[error("it is of the other ceremony")]
    WrongCeremony,
    #[error("it answers another challenge")]
    WrongChallenge,
    #[error("it was made at another origin than the issuer's")]
    WrongOrigin,
    #[error("it was made in another site's frame")]
    Framed,
    #[error("it is for another domain")]
    WrongDomain,
    #[error("no user was present")]
    UserNotPresent,
    #[error("it is backed up, and says that it cannot be")]
    InconsistentBackup,
    #[error("it has no credential")]
    NoCredential,
    #[error("its attestation statement is wrong")]
    WrongStatement,
    #[error("its signature is wrong")]
    WrongSignature,
    #[error("its counter has not grown, so it may be a clone")]
    StaleCounter,
    #[error("the key must be for ES256, RS256 or EdDSA with Ed25519")]
    UnsupportedKey,
    #[error(transparent)]
    BadKey(#[from] KeyError),
}
