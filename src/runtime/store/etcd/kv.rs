//! The store in etcd.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::client::Client;
use super::envelope;
use super::failure::Failure;
use super::leases::Leases;
use crate::base::encoding::{base64url, one_line};
use crate::base::host::{Host, Level, LocalFuture};
use crate::base::time::Timestamp;
use crate::config::EtcdConfig;
use crate::runtime::store::contract::{
    Expect, RemoteStore, StoreError, StoreResult, Stored, Version, Write,
};
use crate::runtime::store::key::Key;

/// A write goes round again to replace an expired record, or a lease that etcd has lost.
const ROUNDS: usize = 4;

/// One issuer's keys in etcd.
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

impl RemoteStore for Etcd {
    fn get_all<'a>(
        &'a self,
        host: &'a dyn Host,
        keys: &'a [Key],
    ) -> LocalFuture<'a, StoreResult<Vec<Option<Stored>>>> {
        Box::pin(self.read(host, keys))
    }

    fn write<'a>(
        &'a self,
        host: &'a dyn Host,
        key: &'a Key,
        expect: Expect,
        write: Write<'a>,
    ) -> LocalFuture<'a, StoreResult<Option<Version>>> {
        Box::pin(self.compare_and_swap(host, key, expect, write))
    }

    fn sweep<'a>(&'a self, host: &'a dyn Host) -> LocalFuture<'a, ()> {
        Box::pin(async move {
            if let Err(failure) = self.leases.sweep(host, &self.client).await {
                let cause = one_line(&StoreError::from(failure).to_string());
                host.log(Level::Warn, &format!("overdue leases were not cleared away: {cause}"));
            }
        })
    }

    fn record_overhead(&self) -> usize {
        200
    }
}

impl Etcd {
    pub fn new(namespace: &str, settings: &EtcdConfig) -> Self {
        let prefix = format!("{}{namespace}/", settings.prefix);
        Self { client: Client::new(settings), leases: Leases::new(&prefix), prefix }
    }

    fn name(&self, key: &Key) -> String {
        STANDARD.encode(format!("{}{}/{}", self.prefix, key.space.name(), base64url(key.hash)))
    }

    /// Reads all of `keys` in one transaction.
    async fn read(&self, host: &dyn Host, keys: &[Key]) -> StoreResult<Vec<Option<Stored>>> {
        let ranges: Vec<_> =
            keys.iter().map(|key| json!({"request_range": {"key": self.name(key)}})).collect();
        let reply = self.client.transact(host, &json!({"success": ranges})).await?;
        let answers =
            reply.get("responses").and_then(Value::as_array).filter(|all| all.len() == keys.len());
        let read = |answer: &Value| {
            let pair = Pair::first_of(answer.get("response_range").ok_or_else(unreadable)?)?;
            pair.map_or(Ok(None), |pair| pair.live(host.now()))
        };
        answers.ok_or_else(unreadable)?.iter().map(read).collect()
    }

    async fn compare_and_swap(
        &self,
        host: &dyn Host,
        key: &Key,
        expect: Expect,
        write: Write<'_>,
    ) -> StoreResult<Option<Version>> {
        let name = self.name(key);
        let put = match write {
            Write::Put { value, expires } => Some((envelope::wrap(host, value, expires)?, expires)),
            Write::Delete => None,
        };
        // To etcd, an absent key has revision 0.
        let mut revision = match expect {
            Expect::Absent => 0,
            Expect::Version(Version(revision)) => revision,
        };
        for _ in 0..ROUNDS {
            let mut leased = None;
            let operation = match &put {
                Some((envelope, expires)) => {
                    let lease = self.leases.outlasting(host, &self.client, *expires).await?;
                    leased = Some((*expires, lease));
                    json!({"request_put": {"key": name, "value": STANDARD.encode(envelope), "lease": lease.to_string()}})
                }
                None => json!({"request_delete_range": {"key": name}}),
            };
            // The comparison is for equality unless it says otherwise.
            let transaction = json!({
                "compare": [{"key": name, "target": "MOD", "mod_revision": revision.to_string()}],
                "success": [operation],
                "failure": [{"request_range": {"key": name}}],
            });
            let reply = match self.client.transact(host, &transaction).await {
                Err(Failure::LeaseNotFound) => {
                    leased.inspect(|&(expires, lease)| self.leases.forget(host, expires, lease));
                    continue;
                }
                reply => reply?,
            };
            if reply.get("succeeded") == Some(&Value::Bool(true)) {
                let revision = reply.pointer("/header/revision").and_then(number);
                return Ok(Some(Version(revision.ok_or_else(unreadable)?)));
            }
            let range = reply.pointer("/responses/0/response_range").ok_or_else(unreadable)?;
            match Pair::first_of(range)? {
                // An earlier try went through, though its answer was lost.
                Some(pair) if put.as_ref().is_some_and(|(own, _)| *own == pair.envelope) => {
                    return Ok(Some(Version(pair.revision)));
                }
                _ if expect != Expect::Absent => return Ok(None),
                Some(pair) if pair.live(host.now())?.is_some() => return Ok(None),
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
                revision: number(pair.get("mod_revision")?)?,
            })
        };
        let first = range.pointer("/kvs/0");
        first.map(|pair| parse(pair).ok_or_else(unreadable)).transpose()
    }

    fn live(&self, now: Timestamp) -> StoreResult<Option<Stored>> {
        let (expires, value) = envelope::open(&self.envelope).ok_or_else(unreadable)?;
        let version = Version(self.revision);
        // The record's own expiry decides, since its lease ends later or not at all.
        Ok((now < expires).then(|| Stored { value: value.to_vec(), version, expires }))
    }
}

/// etcd writes a 64-bit number as a string.
fn number(value: &Value) -> Option<u64> {
    value.as_str()?.parse().ok()
}

fn unreadable() -> StoreError {
    StoreError::Outage("etcd gave a reply or a record that this release cannot read".to_owned())
}
