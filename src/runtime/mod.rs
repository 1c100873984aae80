//! What one request can reach: the store, pipes, fetched documents, cookies and the audit log.

pub mod audit;
pub mod browser;
pub mod context;
pub mod fetch;
pub mod pipes;
pub mod records;
pub mod store;
