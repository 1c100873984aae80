//! The form of every value in etcd: `version (1) ‖ expiry (8) ‖ write id (8) ‖ bytes`.
//!
//! The expiry in it is what counts: leases only clear records away, later. The write id is random, so
//! that a write whose answer was lost can be told from an equal one of someone else's.

use super::failure::Failure;
use crate::base::host::Host;
use crate::base::time::Timestamp;

const FORMAT: u8 = 1;

pub fn wrap(host: &dyn Host, value: &[u8], expires: Timestamp) -> Result<Vec<u8>, Failure> {
    let write_id = host.random::<8>()?;
    Ok([&[FORMAT], expires.millis().to_be_bytes().as_slice(), &write_id, value].concat())
}

/// The expiry and the bytes. `None` for a value of another format.
pub fn open(envelope: &[u8]) -> Option<(Timestamp, &[u8])> {
    let (expires, rest) = envelope.strip_prefix(&[FORMAT])?.split_first_chunk()?;
    let (_write_id, value) = rest.split_first_chunk::<8>()?;
    Some((Timestamp::from_millis(u64::from_be_bytes(*expires)), value))
}
