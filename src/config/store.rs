//! The store's and the throttle's settings.

use std::time::Duration;

use super::Upstream;
use super::node::Node;
use crate::secret::Secret;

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
    pub(super) fn read(node: &Node) -> Self {
        if node.get("type").str() != Some("etcd") {
            let size = node.get("max_bytes");
            let max_bytes = size.value.as_u64().unwrap_or(256 << 20);
            size.check(max_bytes >= 16 << 10, "must be 16KiB or more");
            return Self::Embedded { max_bytes };
        }
        let (name, password) = (node.get("username"), node.get("password"));
        name.check(name.is_written() || !password.is_written(), "is required with a password");
        password.check(password.is_written() || !name.is_written(), "is required with a username");
        Self::Etcd(EtcdSettings {
            upstream: Upstream::read(node, Duration::from_secs(2)),
            prefix: node.get("prefix").str().unwrap_or("/oidc/").to_owned(),
            user: name.string().zip(password.str().map(Secret::new)),
        })
    }
}

pub struct Throttle {
    pub user: Limit,
    pub address: Limit,
    pub user_code: Limit,
}

#[derive(Clone, Copy)]
pub struct Limit {
    pub attempts: u32,
    pub period: Duration,
}

impl Throttle {
    pub(super) fn read(node: &Node) -> Self {
        let limit = |name, attempts, minutes: u64| {
            let (node, period) = (node.get(name), Duration::from_secs(60 * minutes));
            Limit {
                attempts: node.get("attempts").count().unwrap_or(attempts),
                period: node.get("period").duration().unwrap_or(period),
            }
        };
        Self {
            user: limit("user", 10, 10),
            address: limit("address", 100, 5),
            user_code: limit("user_code", 10, 10),
        }
    }
}
