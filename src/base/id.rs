//! Unguessable names for sessions, grants and tokens.

use serde::{Deserialize, Serialize};

use super::crypto::sha256;
use super::encoding::{base64url, from_base64url};
use super::error::Result;
use super::host::Host;

/// 128 random bits. An id names a record; it is a credential only when sealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Id(pub [u8; 16]);

impl Id {
    pub fn random(host: &dyn Host) -> Result<Self> {
        host.random().map(Self)
    }

    /// The same for the same `parts`, and as hard to guess as they are.
    pub fn derive(parts: &[&[u8]]) -> Self {
        let digests: Vec<u8> = parts.iter().flat_map(sha256).collect();
        Self(sha256(digests).first_chunk().copied().unwrap_or_default())
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn parse(text: &str) -> Option<Self> {
        Self::from_bytes(&from_base64url(text)?)
    }

    pub fn text(self) -> String {
        base64url(self.0)
    }

    /// Enough of it to pick a slot in a table.
    pub fn number(self) -> u64 {
        u128::from_be_bytes(self.0) as u64
    }

    /// Takes an id off the front of `bytes`.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (id, rest) = bytes.split_first_chunk()?;
        Some((Self(*id), rest))
    }

    /// The inverse of [`Id::split`].
    pub fn join(self, rest: &[u8]) -> Vec<u8> {
        [&self.0, rest].concat()
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.text()
    }
}

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("not an id")
    }
}

/// The `sid` that an application is told: a session, and which of its users that application has.
///
/// One browser can be signed in under several subjects, and an application must never see two of them
/// under one `sid`. Its first has ordinal 0, written as the session's id alone; a later one is `id.ordinal`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sid {
    pub session: Id,
    #[serde(rename = "turn")]
    pub ordinal: u32,
}

impl Sid {
    pub fn parse(text: &str) -> Option<Self> {
        let (session, ordinal) = text.split_once('.').unwrap_or((text, "0"));
        Some(Self { session: Id::parse(session)?, ordinal: ordinal.parse().ok()? })
    }

    pub fn text(self) -> String {
        match self.ordinal {
            0 => self.session.text(),
            ordinal => format!("{}.{ordinal}", self.session.text()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_derived_id_depends_on_where_its_parts_end() {
        assert_ne!(Id::derive(&[b"ab", b"c"]), Id::derive(&[b"a", b"bc"]));
    }

    #[test]
    fn a_first_sid_is_the_sessions_id_and_a_later_one_adds_its_ordinal() {
        for (ordinal, text) in [(0, "AAAAAAAAAAAAAAAAAAAAAA"), (2, "AAAAAAAAAAAAAAAAAAAAAA.2")] {
            let sid = Sid { session: Id([0; 16]), ordinal };
            assert_eq!((&*sid.text(), Sid::parse(text)), (text, Some(sid)));
        }
        assert_eq!(["AAAA", "AAAAAAAAAAAAAAAAAAAAAA.x"].map(Sid::parse), [None; 2]);
    }
}
