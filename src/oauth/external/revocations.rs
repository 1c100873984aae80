//! Notes that a client is revoking a token that pipes keep, for a refresh that is under way.
//!
//! That refresh may have been resolved already, and may be about to make the grant's only record, or
//! to persist the token again. So a revocation leaves a note and then looks for the record, and a
//! refresh writes and then looks for the note. One of them sees the other.
//!
//! Anyone can revoke made-up tokens in a public client's name, so the notes are a table of a fixed size.

use std::time::Duration;

use crate::base::error::Result;
use crate::base::id::Id;
use crate::config::Rp;
use crate::runtime::context::Cx;
use crate::runtime::store::{Key, RecordKind, Space};

/// A later note may take a slot, so this is far more than come during one refresh.
const SLOTS: u32 = 1 << 12;
/// Longer than a refresh waits for its pipes.
const KEPT_FOR: Duration = Duration::from_secs(600);

/// A digest of what is revoked, and by which client: none can speak of another's tokens.
#[derive(Clone, Copy)]
pub struct RevocationNote(Id);

impl RevocationNote {
    pub fn of_grant(rp: &Rp, id: Id) -> Self {
        Self(Id::derive(&[b"grant", rp.id.as_bytes(), &id.0]))
    }

    /// For a token whose grant only the pipe knows.
    pub fn of_token(rp: &Rp, token: &str) -> Self {
        Self(Id::derive(&[b"token", rp.id.as_bytes(), token.as_bytes()]))
    }

    /// Its slot, which is apart from the grants, as all is that anonymous callers can cause.
    ///
    /// Only the provider can work it out. Otherwise a thief could find a made-up token to replace it.
    pub fn key(self, cx: &Cx) -> Key {
        let number = cx.config.sealer.fingerprint(&[b"revoking", &self.0.0]);
        let slot = Key::slot(RecordKind::RevokedToken, "kept", SLOTS, number);
        Key { space: Space::Throttle, ..slot }
    }

    pub async fn leave(self, cx: &Cx<'_>) -> Result<()> {
        cx.store().replace(&self.key(cx), KEPT_FOR, &|_| self.0.0.to_vec()).await
    }

    pub async fn is_left(self, cx: &Cx<'_>) -> Result<bool> {
        let stored = cx.store().get(&self.key(cx)).await?;
        Ok(stored.is_some_and(|stored| stored.value == self.0.0))
    }
}
