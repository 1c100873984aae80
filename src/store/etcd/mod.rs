//! The store in etcd.
//!
//! A value is `version (1) ‖ expiry (8) ‖ write id (8) ‖ bytes`. The expiry in it is what counts:
//! leases only clear records away, later, and a change of leader renews them.

mod client;
mod leases;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{Expect, Key, StoreError, StoreResult, Stored, Version, Write};
use crate::codec::base64url;
use crate::config::EtcdSettings;
use crate::host::Host;
use crate::time::Timestamp;
use client::{Client, Failure};
use leases::Leases;

const FORMAT: u8 = 1;
/// A write goes round again to replace an expired record, or a lease that etcd has lost.
const ROUNDS: usize = 4;

pub struct Etcd {
    prefix: String,
    client: Client,
    leases: Leases,
}

/// A key's value and revision, as etcd has them.
struct Pair {
    envelope: Vec<u8>,
    revision: u64,
}

impl Etcd {
    pub fn new(namespace: &str, settings: &EtcdSettings) -> Self {
        let prefix = format!("{}{namespace}/", settings.prefix);
        Self { client: Client::new(settings), leases: Leases::new(&prefix), prefix }
    }

    fn name(&self, key: &Key) -> String {
        STANDARD.encode(format!("{}{}/{}", self.prefix, key.space.name(), base64url(key.hash)))
    }

    pub async fn get(&self, host: &dyn Host, key: &Key) -> StoreResult<Option<Stored>> {
        let reply = self.client.call(host, "/v3/kv/range", &json!({"key": self.name(key)})).await?;
        let Some(pair) = Pair::first_of(&reply)? else {
            return Ok(None);
        };
        Ok(pair
            .live_value(host.now())?
            .map(|value| Stored { value: value.to_vec(), version: Version(pair.revision) }))
    }

    pub async fn write(
        &self,
        host: &dyn Host,
        key: &Key,
        expect: Expect,
        write: Write<'_>,
    ) -> StoreResult<bool> {
        let name = self.name(key);
        let put = match write {
            Write::Put { value, expires } => Some((envelope(host, value, expires)?, expires)),
            Write::Delete => None,
        };
        // To etcd, an absent key has revision 0.
        let mut revision = match expect {
            Expect::Absent => 0,
            Expect::Version(Version(revision)) => revision,
        };
        for _ in 0..ROUNDS {
            let operation = match &put {
                Some((envelope, expires)) => {
                    let lease = self.leases.outlasting(host, &self.client, *expires).await?;
                    json!({"request_put": {"key": name, "value": STANDARD.encode(envelope), "lease": lease.to_string()}})
                }
                None => json!({"request_delete_range": {"key": name}}),
            };
            let transaction = json!({
                "compare": [{"key": name, "target": "MOD", "result": "EQUAL", "mod_revision": revision.to_string()}],
                "success": [operation],
                "failure": [{"request_range": {"key": name}}],
            });
            let reply = match self.client.call(host, "/v3/kv/txn", &transaction).await {
                Err(Failure::LeaseNotFound) => {
                    self.leases.forget();
                    continue;
                }
                reply => reply?,
            };
            if reply.get("succeeded") == Some(&Value::Bool(true)) {
                return Ok(true);
            }
            let range = reply.pointer("/responses/0/response_range").ok_or_else(unreadable)?;
            match Pair::first_of(range)? {
                // An earlier try went through, though its answer was lost.
                Some(pair) if put.as_ref().is_some_and(|(own, _)| *own == pair.envelope) => {
                    return Ok(true);
                }
                _ if expect != Expect::Absent => return Ok(false),
                Some(pair) if pair.live_value(host.now())?.is_some() => return Ok(false),
                expired => revision = expired.map_or(0, |pair| pair.revision),
            }
        }
        Err(StoreError::Outage("a write to etcd did not settle".to_owned()))
    }
}

impl Pair {
    fn first_of(range: &Value) -> StoreResult<Option<Self>> {
        let parse = |pair: &Value| {
            Some(Self {
                envelope: STANDARD.decode(pair.get("value")?.as_str()?).ok()?,
                revision: pair.get("mod_revision")?.as_str()?.parse().ok()?,
            })
        };
        let first = range.pointer("/kvs/0");
        first.map(|pair| parse(pair).ok_or_else(unreadable)).transpose()
    }

    fn live_value(&self, now: Timestamp) -> StoreResult<Option<&[u8]>> {
        let (expires, value) = open_envelope(&self.envelope).ok_or_else(unreadable)?;
        Ok((now < expires).then_some(value))
    }
}

fn envelope(host: &dyn Host, value: &[u8], expires: Timestamp) -> StoreResult<Vec<u8>> {
    let write_id =
        host.random::<8>().map_err(|error| StoreError::Outage(error.reason().to_owned()))?;
    Ok([&[FORMAT], expires.millis().to_be_bytes().as_slice(), &write_id, value].concat())
}

fn open_envelope(envelope: &[u8]) -> Option<(Timestamp, &[u8])> {
    let (expires, rest) = envelope.strip_prefix(&[FORMAT])?.split_first_chunk()?;
    let (_write_id, value) = rest.split_first_chunk::<8>()?;
    Some((Timestamp::from_millis(u64::from_be_bytes(*expires)), value))
}

fn unreadable() -> StoreError {
    StoreError::Outage("etcd gave a reply or a record that this release cannot read".to_owned())
}
