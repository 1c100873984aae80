//! Documents that other parties publish, fetched when first needed and cached by each worker.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use crate::authenticators::oidc::Metadata;
use crate::codec::{Object, json_object};
use crate::config::Remote;
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::host::{Call, Level};
use crate::jose::{Expected, Jws, KeySet, Rejection};
use crate::time::Timestamp;

const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// How old a copy may be and still stand in while its source is down.
const USABLE_FOR: Duration = Duration::from_secs(60 * 60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Anyone can send an unknown `kid`.
const PAUSE_BETWEEN_REFRESHES: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct RemoteCache {
    pub metadata: Cache<Metadata>,
    key_sets: Cache<KeySet>,
}

pub struct Cache<T>(RefCell<HashMap<String, Entry<T>>>);

struct Entry<T> {
    copy: Option<(Rc<T>, Timestamp)>,
    failure: Option<(String, Timestamp)>,
    refreshed: Timestamp,
}

impl RemoteCache {
    /// Verifies with the keys at `jwks`, fetching them again if the signer's is not among them.
    pub async fn verify(
        &self,
        cx: &Cx<'_>,
        jwks: &Remote,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<Result<(), Rejection>> {
        let parse =
            |jwks: &Object| KeySet::from_jwks(jwks).ok_or_else(|| "it is no JWK set".to_owned());
        let verdict = self.key_sets.get(cx, jwks, parse).await?.verify(jws, expected);
        if verdict != Err(Rejection::UnknownKey) || !self.key_sets.may_refresh(jwks, cx.now()) {
            return Ok(verdict);
        }
        Ok(self.key_sets.fetch(cx, jwks, parse).await?.verify(jws, expected))
    }
}

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T> Cache<T> {
    pub async fn get(
        &self,
        cx: &Cx<'_>,
        remote: &Remote,
        parse: impl Fn(&Object) -> Result<T, String>,
    ) -> Result<Rc<T>> {
        if let Some(fresh) = self.copy(remote, cx.now(), FRESH_FOR) {
            return Ok(fresh);
        }
        self.fetch(cx, remote, parse).await.or_else(|error| {
            let stale = self.copy(remote, cx.now(), USABLE_FOR).ok_or_else(|| error.clone())?;
            cx.log(Level::Warn, &format!("{}; using an older copy", error.reason()));
            Ok(stale)
        })
    }

    async fn fetch(
        &self,
        cx: &Cx<'_>,
        remote: &Remote,
        parse: impl Fn(&Object) -> Result<T, String>,
    ) -> Result<Rc<T>> {
        let outage =
            |cause: &str| Error::outage(format_args!("fetching {} failed: {cause}", remote.url));
        let failure = self.entry(remote, |entry| entry.failure.clone());
        if let Some((cause, _)) =
            failure.filter(|(_, at)| cx.now().since(*at) < PAUSE_AFTER_FAILURE)
        {
            return Err(outage(&cause));
        }
        let fetched =
            fetch_object(cx, remote.call()).await.and_then(|object| parse(&object)).map(Rc::new);
        self.entry(remote, |entry| match &fetched {
            Ok(value) => entry.copy = Some((value.clone(), cx.now())),
            Err(cause) => entry.failure = Some((cause.clone(), cx.now())),
        });
        fetched.map_err(|cause| outage(&cause))
    }

    fn copy(&self, remote: &Remote, now: Timestamp, max_age: Duration) -> Option<Rc<T>> {
        let (value, at) = self.entry(remote, |entry| entry.copy.clone())?;
        (now.since(at) < max_age).then_some(value)
    }

    fn may_refresh(&self, remote: &Remote, now: Timestamp) -> bool {
        self.entry(remote, |entry| {
            let due = now.since(entry.refreshed) >= PAUSE_BETWEEN_REFRESHES;
            if due {
                entry.refreshed = now;
            }
            due
        })
    }

    fn entry<R>(&self, remote: &Remote, access: impl FnOnce(&mut Entry<T>) -> R) -> R {
        let mut entries = self.0.borrow_mut();
        let entry = entries.entry([remote.cluster(), " ", &remote.url].concat());
        access(entry.or_insert_with(|| Entry {
            copy: None,
            failure: None,
            refreshed: Timestamp::default(),
        }))
    }
}

/// The JSON object of a successful reply, or what went wrong.
pub async fn fetch_object(cx: &Cx<'_>, call: Call) -> Result<Object, String> {
    let reply = cx.host.call(call).await.map_err(|error| error.to_string())?;
    if !reply.is_success() {
        return Err(format!("status {}", reply.status));
    }
    json_object(&reply.body).map_err(|what| format!("it answered {what}"))
}
