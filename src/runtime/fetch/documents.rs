//! Documents that other parties publish, fetched when first needed and cached by each worker.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use crate::base::crypto::sha256;
use crate::base::encoding::Object;
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Error, Result};
use crate::base::host::{CallError, Level, ReadOptions, ReplyError};
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::base::worker::{RateLimit, SingleFlight};
use crate::config::RemoteUrl;
use crate::runtime::context::Cx;

const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// How old a copy may be and still stand in while its source is down.
const USABLE_FOR: Duration = Duration::from_secs(60 * 60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// The least time between two fetches of a document that is there, whatever asks for them.
const PAUSE_BETWEEN_REFRESHES: Duration = Duration::from_secs(5);

/// One document for each owner, such as an authenticator or a client.
pub struct DocumentCache<T> {
    entries: RefCell<HashMap<String, CacheEntry<T>>>,
    fetches: SingleFlight<Result<Rc<T>>>,
    /// `None` if the operator wrote the URLs, which then bounds their number.
    untrusted: Option<Untrusted>,
}

/// The bounds on a cache whose URLs anyone can choose.
struct Untrusted {
    /// Spent on each URL that there is no copy of, so that a flood leaves known ones working.
    rate_limit: RateLimit,
    size_limit: usize,
}

struct CacheEntry<T> {
    copy: Option<Fetched<T>>,
    failure: Option<(Error, Timestamp)>,
    refreshed: Timestamp,
}

struct Fetched<T> {
    value: Rc<T>,
    at: Timestamp,
    fresh_for: Duration,
}

/// One owner's document: where it comes from, and where its copy is kept.
pub struct CachedDocument<'a, T, P> {
    cache: &'a DocumentCache<T>,
    owner: &'a str,
    remote: &'a RemoteUrl,
    parse: P,
}

impl<T> Default for DocumentCache<T> {
    fn default() -> Self {
        Self { entries: RefCell::default(), fetches: SingleFlight::default(), untrusted: None }
    }
}

impl<T> DocumentCache<T> {
    /// For documents of up to `size_limit` bytes, at URLs that self-registered clients choose.
    ///
    /// It holds a bounded number and limits the rate of its fetches. A document that is missing or wrong is its
    /// client's mistake, and no outage. Its `Cache-Control` can shorten the life of a copy.
    pub fn untrusted(size_limit: usize) -> Self {
        let untrusted = Untrusted { rate_limit: RateLimit::default(), size_limit };
        Self { untrusted: Some(untrusted), ..Self::default() }
    }

    /// The document of `owner`, which is at `remote` and is read with `parse`.
    pub fn document<'a, P>(
        &'a self,
        owner: &'a str,
        remote: &'a RemoteUrl,
        parse: P,
    ) -> CachedDocument<'a, T, P> {
        CachedDocument { cache: self, owner, remote, parse }
    }
}

impl<T, E: Display, P: Fn(&Object) -> Result<T, E>> CachedDocument<'_, T, P> {
    /// A fresh copy, fetched if need be. While the source is down, an older one stands in.
    pub async fn get(&self, cx: &Cx<'_>) -> Result<Rc<T>> {
        if let Some(fresh) = self.copy(cx.now(), |copy| copy.fresh_for) {
            return Ok(fresh);
        }
        Box::pin(self.fetch(cx)).await.or_else(|error| {
            let stale = self.copy(cx.now(), |_| USABLE_FOR).ok_or_else(|| error.clone())?;
            cx.log(Level::Warn, &format!("{}; using an older copy", error.reason()));
            Ok(stale)
        })
    }

    /// Fetches it now, unless that has just failed. Requests that come meanwhile share the fetch.
    pub async fn fetch(&self, cx: &Cx<'_>) -> Result<Rc<T>> {
        match self.read(|entry| entry.failure.clone()) {
            Some((error, at)) if cx.now().since(at) < PAUSE_AFTER_FAILURE => Err(error),
            _ => self.cache.fetches.run(sha256(self.owner), self.fetch_and_keep(cx)).await,
        }
    }

    /// Whether an unknown `kid` may cause a fetch now.
    pub fn may_refresh(&self, now: Timestamp) -> bool {
        let refreshed = self.read(|entry| Some(entry.refreshed)).unwrap_or_default();
        now.since(refreshed) >= PAUSE_BETWEEN_REFRESHES
    }

    pub fn note_refresh(&self, now: Timestamp) {
        self.write(|entry| entry.refreshed = now);
    }

    async fn fetch_and_keep(&self, cx: &Cx<'_>) -> Result<Rc<T>> {
        // Or anyone could have the provider flood a listed host, by making up URLs there.
        if let Some(Untrusted { rate_limit, .. }) = &self.cache.untrusted
            && self.read(|entry| entry.copy.as_ref().map(drop)).is_none()
            && !rate_limit.take(self.remote.cluster(), cx.now())
        {
            return Err(self.outage(&"too many unknown URLs of its host have been asked for"));
        }
        let fetched = self.download(cx).await;
        self.write(|entry| match fetched {
            Ok(copy) => Ok(entry.copy.insert(copy).value.clone()),
            Err(error) => {
                // Its owner has withdrawn it, so no older copy may stand in.
                entry.copy.take_if(|_| matches!(error, Refused(_)));
                let error = error.into_error(|refusal| refusal);
                Err(entry.failure.insert((error, cx.now())).0.clone())
            }
        })
    }

    async fn download(&self, cx: &Cx<'_>) -> Result<Fetched<T>, CheckError<Error>> {
        let mut call = self.remote.download();
        if let Some(untrusted) = &self.cache.untrusted {
            call.read = ReadOptions { limit: untrusted.size_limit, headers: &["cache-control"] };
        }
        let limit = call.read.limit / 1024;
        let reply = cx.host.call(call).await.map_err(|error| match error {
            CallError::TooLarge => self.bad_reply(&format_args!("{error} of {limit} KiB")),
            _ => Failed(self.outage(&error)),
        })?;
        // A redirect is not followed, since it could lead anywhere.
        match reply.status {
            200 => {}
            status @ (408 | 429 | 500..) => {
                return Err(Failed(self.outage(&ReplyError::Status(status))));
            }
            _ if reply.is_success() && self.cache.untrusted.is_none() => {}
            status => return Err(self.bad_reply(&ReplyError::Status(status))),
        }
        let object = reply.object().map_err(|why| self.bad_reply(&why))?;
        let value = (self.parse)(&object).map_err(|why| self.bad_reply(&why))?;
        let wanted = reply.header("cache-control").and_then(max_age).unwrap_or(FRESH_FOR);
        Ok(Fetched {
            value: Rc::new(value),
            at: cx.now(),
            fresh_for: wanted.min(FRESH_FOR).max(PAUSE_BETWEEN_REFRESHES),
        })
    }

    fn outage(&self, cause: &dyn Display) -> Error {
        Error::outage(format_args!("fetching {} failed: {cause}", self.remote.url))
    }

    /// The source has answered, but not with the document.
    fn bad_reply(&self, cause: &dyn Display) -> CheckError<Error> {
        if self.cache.untrusted.is_none() {
            return Failed(self.outage(cause));
        }
        let description =
            format!("the client's document is refused: {cause} ({})", self.remote.url);
        Refused(Code::InvalidClient.with(description))
    }

    fn copy(&self, now: Timestamp, max_age: fn(&Fetched<T>) -> Duration) -> Option<Rc<T>> {
        self.read(|entry| {
            let copy = entry.copy.as_ref()?;
            (now.since(copy.at) < max_age(copy)).then(|| copy.value.clone())
        })
    }

    fn read<R>(&self, access: impl FnOnce(&CacheEntry<T>) -> Option<R>) -> Option<R> {
        self.cache.entries.borrow().get(self.owner).and_then(access)
    }

    fn write<R>(&self, access: impl FnOnce(&mut CacheEntry<T>) -> R) -> R {
        let mut entries = self.cache.entries.borrow_mut();
        let is_full = self.cache.untrusted.is_some() && entries.len() >= limits::CLIENT_DOCUMENTS;
        if is_full && !entries.contains_key(self.owner) {
            // `None` is least, so failures go before any copy does.
            let fetched_at = |entry: &CacheEntry<T>| entry.copy.as_ref().map(|copy| copy.at);
            let oldest = entries.iter().min_by_key(|(_, entry)| fetched_at(entry));
            oldest.map(|(owner, _)| owner.clone()).and_then(|owner| entries.remove(&owner));
        }
        let empty = || CacheEntry { copy: None, failure: None, refreshed: Timestamp::default() };
        access(entries.entry(self.owner.to_owned()).or_insert_with(empty))
    }
}

/// How long a `Cache-Control` header lets a copy be used, if it says (RFC 9111 §5.2.2).
fn max_age(cache_control: &str) -> Option<Duration> {
    let seconds = |directive: &str| match &*directive.trim().to_ascii_lowercase() {
        "no-store" | "no-cache" => Some(0),
        other => other.strip_prefix("max-age=")?.parse().ok(),
    };
    cache_control.split(',').filter_map(seconds).min().map(Duration::from_secs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_strictest_directive_of_cache_control_wins() {
        let seconds = ["public, Max-Age=60", "max-age=60, no-store", "max-age=x", "s-maxage=60"]
            .map(|header| max_age(header).map(|age| age.as_secs()));
        assert_eq!(seconds, [Some(60), Some(0), None, None]);
    }
}
