//! What one request can reach: the store, pipes, fetched documents, cookies, the audit log and metrics.

pub mod audit;
pub mod browser;
pub mod context;
pub mod cookies;
pub mod epoch;
pub mod metrics;
pub mod pipes;
pub mod published_keys;
mod ration;
pub mod readings;
pub mod records;
pub mod remote;
mod seen;
pub mod store;
