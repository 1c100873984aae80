//! Calls to etcd's JSON gateway, with authentication and retries.

use std::cell::RefCell;

use serde_json::{Value, json};

use crate::base::codec::to_json;
use crate::base::error::{Error, Result};
use crate::base::host::Host;
use crate::base::http::JSON;
use crate::base::limits;
use crate::base::secret::Secret;
use crate::config::EtcdSettings;
use crate::runtime::store::contract::StoreError;

/// Enough to ride out an election. Every request is safe to repeat.
const TRIES: usize = 3;

/// Calls etcd's JSON gateway.
pub struct Client {
    settings: EtcdSettings,
    token: RefCell<Option<Secret>>,
}

pub enum Failure {
    LeaseExists,
    LeaseNotFound,
    Full,
    Other(String),
}

impl Client {
    pub fn new(settings: &EtcdSettings) -> Self {
        Self { settings: settings.clone(), token: RefCell::default() }
    }

    pub async fn call(
        &self,
        host: &dyn Host,
        path: &str,
        request: &Value,
    ) -> Result<Value, Failure> {
        let mut tries = 0;
        loop {
            tries += 1;
            let result = match self.token(host).await {
                Ok(token) => self.post(host, path, request, token).await,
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
        let login = json!({"name": name, "password": password.expose()});
        let reply = self.post(host, "/v3/auth/authenticate", &login, None).await?;
        let token = reply.get("token").and_then(Value::as_str);
        let token = token.filter(|token| !token.contains(char::is_control)).map(Secret::new);
        self.token.replace(token.clone());
        Ok(token)
    }

    async fn post(
        &self,
        host: &dyn Host,
        path: &str,
        request: &Value,
        token: Option<Secret>,
    ) -> Result<Value, Failure> {
        let mut call = self.settings.upstream.call(path).post(JSON, to_json(request));
        call.reading.limit = limits::ETCD_REPLY;
        if let Some(token) = token {
            call = call.header("authorization", token.expose());
        }
        let reply = host.call(call).await.map_err(|error| Failure::Other(error.to_string()))?;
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
