//! Requests that are cut short or overtaken at each of their calls, on real etcd.

mod cut_offs;
mod interruptions;
mod races;
