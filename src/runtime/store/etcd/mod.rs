//! The store in etcd.

mod batches;
mod client;
mod envelope;
mod failure;
mod kv;
mod leases;
mod merging;

pub use kv::Etcd;
