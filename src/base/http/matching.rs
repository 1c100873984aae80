//! The answer to "does this request fall under that pattern?", when servers may read it differently.

/// Whether a request matches, in every way that a server behind the gateway might read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Match {
    /// In no reading.
    No,
    /// In some readings and not in others, or it cannot be told.
    Maybe,
    /// In every reading.
    Yes,
}

impl Match {
    /// From what is certain, and what is possible. The second is asked only if it matters.
    pub fn of(is_certain: bool, is_possible: impl FnOnce() -> bool) -> Self {
        match is_certain {
            true => Self::Yes,
            false if is_possible() => Self::Maybe,
            false => Self::No,
        }
    }

    /// Both must match.
    pub fn and(self, other: impl FnOnce() -> Self) -> Self {
        if self == Self::No { self } else { self.min(other()) }
    }
}
