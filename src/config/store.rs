//! Which store keeps sessions and grants.

use super::schema::{Lifetime, Node, Size, Text, settings, variants};
use super::services::{Service, ServiceSettings, read_timeout};
use crate::base::crypto::Secret;

variants! {
    /// The `store`.
    StoreSettings {
        /// In this Envoy's memory.
        embedded: EmbeddedSettings;
        /// In etcd, shared by replicas.
        etcd: EtcdSettings;
    }
}

settings! {
    /// A store of `type: embedded`.
    EmbeddedSettings {
        /// How much it may hold.
        max_bytes: Size = "256MiB";
    }

    /// A store of `type: etcd`.
    EtcdSettings + service: ServiceSettings {
        /// The start of every key.
        prefix: Text = "/oidc/";
        /// For etcd's user authentication.
        username: Text;
        /// For etcd's user authentication.
        password: Text;
        /// For each try.
        timeout: Lifetime = "2s";
    }
}

impl<'a> Node<'a, StoreSettings> {
    /// The embedded store's settings, which are all at their defaults where there is no `store`.
    pub fn or_embedded(&self) -> Node<'a, EmbeddedSettings> {
        self.embedded().unwrap_or_else(|| self.cast())
    }
}

/// The `store`: where sessions and grants are kept.
pub enum StoreConfig {
    Embedded { max_bytes: u64 },
    Etcd(EtcdConfig),
}

#[derive(Clone)]
pub struct EtcdConfig {
    pub service: Service,
    pub prefix: String,
    pub user: Option<(String, Secret)>,
}

impl StoreConfig {
    pub fn read(store: &Node<StoreSettings>) -> Self {
        if let Some(node) = store.etcd() {
            return Self::Etcd(EtcdConfig::read(&node));
        }
        let size = store.or_embedded().max_bytes();
        size.check(size.bytes() >= 16 << 10, "must be 16KiB or more");
        Self::Embedded { max_bytes: size.bytes() }
    }
}

impl EtcdConfig {
    fn read(node: &Node<EtcdSettings>) -> Self {
        let (name, password) = (node.username(), node.password());
        name.check(name.is_written() || !password.is_written(), "is required with a password");
        password.check(password.is_written() || !name.is_written(), "is required with a username");
        Self {
            service: Service::read(&node.service(), read_timeout(&node.timeout())),
            prefix: node.prefix().string().unwrap_or_default(),
            user: name.string().zip(password.str().map(Secret::new)),
        }
    }
}
