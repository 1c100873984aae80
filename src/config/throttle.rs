//! The limits on guessing.

use std::time::Duration;

use super::schema::{Count, Lifetime, Node, settings};

settings! {
    /// Limits on guessing.
    ThrottleSettings {
        /// Passwords for one user name.
        user: GuessLimitSettings;
        /// Passwords from one address.
        address: AddressLimitSettings;
        /// Device codes from one address.
        user_code: GuessLimitSettings;
    }

    /// A limit on one person's guesses.
    GuessLimitSettings {
        /// Wrong guesses allowed at once.
        attempts: Count<1> = "10";
        /// The time in which they all come back.
        period: Lifetime = "10m";
    }

    /// A limit on the guesses of an address, which a whole office may share.
    AddressLimitSettings {
        /// Wrong guesses allowed at once.
        attempts: Count<1> = "100";
        /// The time in which they all come back.
        period: Lifetime = "5m";
    }
}

/// The `throttle`: how many wrong guesses are allowed.
pub struct Throttle {
    pub user: Limit,
    pub address: Limit,
    pub user_code: Limit,
}

/// So many wrong guesses at once, which come back evenly over a period.
#[derive(Clone, Copy)]
pub struct Limit {
    pub attempts: u32,
    pub period: Duration,
}

impl Throttle {
    pub fn read(node: &Node<ThrottleSettings>) -> Self {
        let limit = |attempts: Node<Count<1>>, period: Node<Lifetime>| Limit {
            attempts: attempts.count(),
            period: period.duration(),
        };
        Self {
            user: limit(node.user().attempts(), node.user().period()),
            address: limit(node.address().attempts(), node.address().period()),
            user_code: limit(node.user_code().attempts(), node.user_code().period()),
        }
    }
}
