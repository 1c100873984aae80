//! Calls to etcd's JSON gateway, with authentication and retries.

use std::cell::RefCell;

use serde_json::{Value, json};

use super::batches::{Batches, PendingReply};
use super::failure::Failure;
use crate::base::crypto::Secret;
use crate::base::encoding::to_json;
use crate::base::host::{Host, Reply};
use crate::base::http::JSON;
use crate::base::limits;
use crate::base::worker::SingleFlight;
use crate::config::EtcdConfig;

/// Enough to ride out an election. Every request is safe to repeat.
const TRIES: usize = 3;
const TRANSACTION: &str = "/v3/kv/txn";

/// Calls etcd's JSON gateway.
pub struct Client {
    settings: EtcdConfig,
    token: RefCell<Option<Secret>>,
    /// Each costs etcd a password hash.
    sign_ins: SingleFlight<Result<Option<Secret>, Failure>>,
    batches: Batches,
}

impl Client {
    pub fn new(settings: &EtcdConfig) -> Self {
        Self {
            settings: settings.clone(),
            token: RefCell::default(),
            sign_ins: SingleFlight::default(),
            batches: Batches::default(),
        }
    }

    /// Runs a transaction. Its first try may share a call with others.
    pub async fn transact(&self, host: &dyn Host, request: &Value) -> Result<Value, Failure> {
        self.insist(host, TRANSACTION, request, true).await
    }

    pub async fn call(
        &self,
        host: &dyn Host,
        path: &str,
        request: &Value,
    ) -> Result<Value, Failure> {
        self.insist(host, path, request, false).await
    }

    async fn insist(
        &self,
        host: &dyn Host,
        path: &str,
        request: &Value,
        may_share: bool,
    ) -> Result<Value, Failure> {
        let mut tries = 0;
        loop {
            tries += 1;
            let result = match self.token(host).await {
                Ok(token) if may_share && tries == 1 => {
                    let post = |body| self.post(host, path, body, token);
                    let Some(result) = self.batches.send(host, request, post).await else {
                        continue;
                    };
                    result
                }
                Ok(token) => self.post(host, path, to_json(request), token).await,
                Err(failure) => Err(failure),
            };
            if !matches!(result, Err(Failure::Other(_))) {
                return result;
            }
            // A stale token shows in many ways, a hang among them.
            self.token.take();
            if tries == TRIES {
                return result;
            }
        }
    }

    async fn token(&self, host: &dyn Host) -> Result<Option<Secret>, Failure> {
        let cached = self.token.borrow().clone();
        let (None, Some((name, password))) = (&cached, &self.settings.user) else {
            return Ok(cached);
        };
        self.sign_ins.run([0; 32], Box::pin(self.sign_in(host, name, password))).await
    }

    async fn sign_in(
        &self,
        host: &dyn Host,
        name: &str,
        password: &Secret,
    ) -> Result<Option<Secret>, Failure> {
        let login = json!({"name": name, "password": password.expose()});
        let reply = self.post(host, "/v3/auth/authenticate", to_json(&login), None).await?;
        let token = reply.get("token").and_then(Value::as_str);
        let token = token.filter(|token| !token.contains(char::is_control)).map(Secret::new);
        self.token.replace(token.clone());
        Ok(token)
    }

    fn post(
        &self,
        host: &dyn Host,
        path: &str,
        body: Vec<u8>,
        token: Option<Secret>,
    ) -> PendingReply {
        let mut call = self.settings.service.call(path).post(JSON, body);
        call.read.limit = limits::ETCD_REPLY;
        if let Some(token) = token {
            call = call.header("authorization", token.expose());
        }
        let reply = host.call(call);
        Box::pin(async { read(&reply.await.map_err(|error| Failure::Other(error.to_string()))?) })
    }
}

fn read(reply: &Reply) -> Result<Value, Failure> {
    let json = serde_json::from_slice::<Value>(&reply.body).unwrap_or_default();
    // Without the header it is some other server's 200, which must not read as "no such key".
    if reply.is_success() && json.get("header").is_some() {
        return Ok(json);
    }
    let text = String::from_utf8_lossy(&reply.body);
    let message = json.get("message").and_then(Value::as_str).unwrap_or(&text);
    Err(match message {
        _ if reply.is_success() => Failure::Other("the reply is not etcd's".to_owned()),
        _ if message.ends_with("lease already exists") => Failure::LeaseExists,
        _ if message.ends_with("lease not found") => Failure::LeaseNotFound,
        _ if message.ends_with("database space exceeded") => Failure::Full,
        _ => Failure::Other(format!("status {}: {message:.200}", reply.status)),
    })
}
