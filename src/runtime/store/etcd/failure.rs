//! Why a call to etcd failed.

use crate::base::error::Error;
use crate::runtime::store::contract::StoreError;

#[derive(Clone)]
pub enum Failure {
    LeaseExists,
    LeaseNotFound,
    Full,
    Other(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error.reason().to_owned())
    }
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Full => Self::Full,
            Failure::Other(cause) => Self::Outage(format!("etcd: {cause}")),
            Failure::LeaseExists | Failure::LeaseNotFound => {
                Self::Outage("etcd: a lease is amiss".to_owned())
            }
        }
    }
}
