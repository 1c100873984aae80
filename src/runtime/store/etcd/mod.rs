//! The store in etcd.

mod client;
mod envelope;
mod kv;
mod leases;

pub use kv::Etcd;
