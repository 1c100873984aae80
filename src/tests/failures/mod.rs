//! Requests that are cut short or overtaken at each of their calls, on real etcd.

mod interruptions;
mod races;
