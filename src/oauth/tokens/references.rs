//! Codes and refresh tokens: sealed references to a grant.

use crate::base::crypto::Purpose;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::runtime::context::Cx;

/// The authorization code of a grant. Whether it has been used is in the grant's record.
pub fn seal_code(cx: &Cx, grant: Id) -> Result<String> {
    cx.seal(Purpose::Code, b"", &grant.0)
}

/// The grant that a code refers to.
pub fn open_code(cx: &Cx, code: &str) -> Option<Id> {
    Id::from_bytes(&cx.open(Purpose::Code, b"", code)?)
}

/// Since the number is sealed, the grant knows every token of its family without storing one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RefreshToken {
    pub grant: Id,
    pub generation: u32,
}

impl RefreshToken {
    pub fn seal(self, cx: &Cx) -> Result<String> {
        cx.seal(Purpose::RefreshToken, b"", &self.grant.join(&self.generation.to_be_bytes()))
    }

    pub fn open(cx: &Cx, token: &str) -> Option<Self> {
        let plain = cx.open(Purpose::RefreshToken, b"", token)?;
        let (grant, generation) = Id::split(&plain)?;
        let generation = u32::from_be_bytes(generation.try_into().ok()?);
        Some(Self { grant, generation })
    }
}
