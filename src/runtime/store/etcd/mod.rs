//! The store in etcd.

mod batches;
mod client;
mod envelope;
mod failure;
mod kv;
mod leases;

pub use kv::Etcd;
