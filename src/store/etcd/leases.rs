//! Leases that records and replicas share.
//!
//! A record's expiry is rounded up to a deadline, more coarsely the further off it is, and a deadline
//! has one lease, whose id every replica works out alike. So leases number tens, not one a record.

use std::cell::RefCell;
use std::collections::BTreeSet;

use serde_json::json;

use super::client::{Client, Failure};
use crate::codec::sha256;
use crate::host::Host;
use crate::time::Timestamp;

/// The finest rounding, and a margin for replicas whose clocks differ.
const MIN_STEP_SECS: u64 = 16;
const NO_LEASE: u64 = 0;

pub struct Leases {
    /// The high bits of the ids: issuers that share an etcd share no lease.
    family: u64,
    /// The deadlines that this worker knows to have a lease.
    granted: RefCell<BTreeSet<u64>>,
}

impl Leases {
    pub fn new(prefix: &str) -> Self {
        let [a, b, c, ..] = sha256(prefix);
        Self {
            family: u64::from_be_bytes([a >> 1, b, c, 0, 0, 0, 0, 0]),
            granted: RefCell::default(),
        }
    }

    /// The id of a lease that ends after `expires`, by up to a quarter of the time left or 32 s.
    pub async fn outlasting(
        &self,
        host: &dyn Host,
        client: &Client,
        expires: Timestamp,
    ) -> Result<u64, Failure> {
        if expires == Timestamp::NEVER {
            return Ok(NO_LEASE);
        }
        let now = host.now().secs();
        let left = expires.secs().saturating_sub(now);
        let step = (left / 8).next_power_of_two().max(MIN_STEP_SECS);
        let deadline = (now + left + MIN_STEP_SECS).next_multiple_of(step);
        let id = self.family | deadline;
        if !self.granted.borrow().contains(&deadline) {
            let lease = json!({"ID": id.to_string(), "TTL": (deadline - now).to_string()});
            match client.call(host, "/v3/lease/grant", &lease).await {
                Ok(_) | Err(Failure::LeaseExists) => {}
                Err(failure) => return Err(failure),
            }
            let mut granted = self.granted.borrow_mut();
            granted.retain(|&other| other > now);
            granted.insert(deadline);
        }
        Ok(id)
    }

    pub fn forget(&self) {
        self.granted.take();
    }
}
