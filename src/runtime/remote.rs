//! Documents that other parties publish, fetched when first needed and cached by each worker.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use super::context::Cx;
use crate::base::codec::{Object, json_object};
use crate::base::error::{Error, Result};
use crate::base::host::{Call, Level};
use crate::base::jose::KeySet;
use crate::base::time::Timestamp;
use crate::config::Remote;

const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// How old a copy may be and still stand in while its source is down.
const USABLE_FOR: Duration = Duration::from_secs(60 * 60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
const PAUSE_BETWEEN_REFRESHES: Duration = Duration::from_secs(5);

/// One document for each owner: an authenticator, or a client.
pub struct Cache<T>(RefCell<HashMap<String, Entry<T>>>);

struct Entry<T> {
    copy: Option<(Rc<T>, Timestamp)>,
    failure: Option<(String, Timestamp)>,
    refreshed: Timestamp,
}

/// One owner's document: where it comes from, and where its copy is kept.
pub struct Document<'a, T, P> {
    cache: &'a Cache<T>,
    owner: &'a str,
    remote: &'a Remote,
    parse: P,
}

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T> Cache<T> {
    /// The document of `owner`, which is at `remote` and is read with `parse`.
    pub fn document<'a, P>(
        &'a self,
        owner: &'a str,
        remote: &'a Remote,
        parse: P,
    ) -> Document<'a, T, P> {
        Document { cache: self, owner, remote, parse }
    }
}

pub fn parse_key_set(jwks: &Object) -> Result<KeySet, String> {
    KeySet::from_jwks(jwks).ok_or_else(|| "it is no JWK set".to_owned())
}

impl<T, P: Fn(&Object) -> Result<T, String>> Document<'_, T, P> {
    /// A fresh copy, fetched if need be. While the source is down, an older one stands in.
    pub async fn get(&self, cx: &Cx<'_>) -> Result<Rc<T>> {
        if let Some(fresh) = self.copy(cx.now(), FRESH_FOR) {
            return Ok(fresh);
        }
        self.fetch(cx).await.or_else(|error| {
            let stale = self.copy(cx.now(), USABLE_FOR).ok_or_else(|| error.clone())?;
            cx.log(Level::Warn, &format!("{}; using an older copy", error.reason()));
            Ok(stale)
        })
    }

    /// Fetches it now, unless that has just failed.
    pub async fn fetch(&self, cx: &Cx<'_>) -> Result<Rc<T>> {
        let outage = |cause: &str| {
            Error::outage(format_args!("fetching {} failed: {cause}", self.remote.url))
        };
        let failure = self.entry(|entry| entry.failure.clone());
        if let Some((cause, _)) =
            failure.filter(|(_, at)| cx.now().since(*at) < PAUSE_AFTER_FAILURE)
        {
            return Err(outage(&cause));
        }
        let object = fetch_object(cx, self.remote.call()).await;
        let fetched = object.and_then(|object| (self.parse)(&object)).map(Rc::new);
        self.entry(|entry| match &fetched {
            Ok(value) => entry.copy = Some((value.clone(), cx.now())),
            Err(cause) => entry.failure = Some((cause.clone(), cx.now())),
        });
        fetched.map_err(|cause| outage(&cause))
    }

    /// Whether an unknown `kid` may cause a fetch now.
    pub fn may_refresh(&self, now: Timestamp) -> bool {
        self.entry(|entry| now.since(entry.refreshed) >= PAUSE_BETWEEN_REFRESHES)
    }

    pub fn note_refresh(&self, now: Timestamp) {
        self.entry(|entry| entry.refreshed = now);
    }

    fn copy(&self, now: Timestamp, max_age: Duration) -> Option<Rc<T>> {
        let (value, at) = self.entry(|entry| entry.copy.clone())?;
        (now.since(at) < max_age).then_some(value)
    }

    fn entry<R>(&self, access: impl FnOnce(&mut Entry<T>) -> R) -> R {
        let empty = || Entry { copy: None, failure: None, refreshed: Timestamp::default() };
        access(self.cache.0.borrow_mut().entry(self.owner.to_owned()).or_insert_with(empty))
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
