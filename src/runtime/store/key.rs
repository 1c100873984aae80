//! What is stored, and under which key.

use sha2::{Digest, Sha256};

/// Each space is bounded by itself, so that what anonymous callers cause cannot crowd out grants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Grants,
    Proofs,
    Requests,
    Throttle,
}

impl Space {
    pub const ALL: [Self; 4] = [Self::Grants, Self::Proofs, Self::Requests, Self::Throttle];

    pub fn name(self) -> &'static str {
        match self {
            Self::Grants => "grants",
            Self::Proofs => "proofs",
            Self::Requests => "requests",
            Self::Throttle => "throttle",
        }
    }
}

/// The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Session = 1,
    Grant = 2,
    /// From a refresh token that a pipe made, to its grant.
    TokenAlias = 3,
    Epoch = 4,
    RevokedToken = 5,
    UsedAssertion = 6,
    UsedProof = 7,
    UsedCallback = 8,
    PushedRequest = 9,
    DeviceRequest = 10,
    UserGuesses = 11,
    AddressGuesses = 12,
    /// A pushed request of a client that authenticated.
    TrustedRequest = 13,
    /// The list of a session's grants that have refresh tokens.
    SessionGrants = 14,
    /// When some users were last cut off.
    CutOffs = 15,
    /// The sessions of one user, or of one session at an upstream.
    SessionList = 16,
    /// A sign-in that waits for a second factor.
    SecondStep = 17,
    /// A one-time code, a recovery code or a passkey's challenge that has been used.
    UsedFactor = 18,
    /// The self-registered clients at which pipes keep one user's refresh tokens.
    UserClients = 19,
}

/// A hash, so that reading the store's keys yields nothing to present.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    pub space: Space,
    pub hash: [u8; 16],
    /// The record only accompanies or ends others that the store has taken, so a full store takes it too.
    pub may_use_reserve: bool,
}

impl Key {
    /// The key of the record of this `kind` that `parts` name.
    pub fn new(kind: RecordKind, parts: &[&[u8]]) -> Self {
        let mut hasher = Sha256::new_with_prefix([kind as u8]);
        for part in parts {
            // With its length, or `ab, c` and `a, bc` would name one record.
            hasher.update((part.len() as u32).to_be_bytes());
            hasher.update(part);
        }
        let space = match kind {
            RecordKind::Session
            | RecordKind::SessionGrants
            | RecordKind::SessionList
            | RecordKind::UserClients
            | RecordKind::CutOffs
            | RecordKind::Grant
            | RecordKind::TokenAlias
            | RecordKind::Epoch
            | RecordKind::RevokedToken => Space::Grants,
            RecordKind::UsedAssertion
            | RecordKind::UsedProof
            | RecordKind::UsedCallback
            | RecordKind::SecondStep
            | RecordKind::UsedFactor
            | RecordKind::TrustedRequest => Space::Proofs,
            RecordKind::PushedRequest | RecordKind::DeviceRequest => Space::Requests,
            RecordKind::UserGuesses | RecordKind::AddressGuesses => Space::Throttle,
        };
        let hash = hasher.finalize().first_chunk().copied().unwrap_or_default();
        let may_use_reserve = matches!(
            kind,
            RecordKind::SessionGrants
                | RecordKind::SessionList
                | RecordKind::UserClients
                | RecordKind::TokenAlias
                | RecordKind::CutOffs
        );
        Self { space, hash, may_use_reserve }
    }

    /// One of a table of `slots` keys, picked by a random `number`. A table is bounded in any store.
    pub fn slot(kind: RecordKind, table: &str, slots: u32, number: u64) -> Self {
        let slot = number % u64::from(slots.max(1));
        Self::new(kind, &[table.as_bytes(), &slot.to_be_bytes()])
    }
}
