//! The store's and the throttle's settings.

use std::time::Duration;

use super::schema::{Count, Lifetime, Node, settings};
use super::upstream::{Upstream, read_timeout};
use crate::base::crypto::Secret;

/// The `store`: where sessions and grants are kept.
pub enum StoreSettings {
    Embedded { max_bytes: u64 },
    Etcd(EtcdSettings),
}

#[derive(Clone)]
pub struct EtcdSettings {
    pub upstream: Upstream,
    pub prefix: String,
    pub user: Option<(String, Secret)>,
}

impl StoreSettings {
    pub(super) fn read(store: &Node<settings::Store>) -> Self {
        let Some(node) = store.etcd() else {
            let size = store.or_embedded().max_bytes();
            size.check(size.bytes() >= 16 << 10, "must be 16KiB or more");
            return Self::Embedded { max_bytes: size.bytes() };
        };
        let (name, password) = (node.username(), node.password());
        name.check(name.is_written() || !password.is_written(), "is required with a password");
        password.check(password.is_written() || !name.is_written(), "is required with a username");
        Self::Etcd(EtcdSettings {
            upstream: Upstream::read(&node.service(), read_timeout(&node.timeout())),
            prefix: node.prefix().string().unwrap_or_default(),
            user: name.string().zip(password.str().map(Secret::new)),
        })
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
    pub(super) fn read(node: &Node<settings::Throttle>) -> Self {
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
