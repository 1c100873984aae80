//! Limits on guessing, shared by all workers and replicas.
//!
//! Each counter is a leaky bucket. A wrong guess adds `period / attempts` to it, which drains in real
//! time, and guessing stops while another would fill it past `period`.
//!
//! Nothing here knows whether an account exists.
//! Names are hashed into a fixed table with a secret key, so a flood of them fills nothing, and
//! nobody can choose whom they collide with.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::crypto::{Purpose, sha256};
use crate::base::error::CheckError::{self, Refused};
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::base::worker::{Counted, RequestCounts};
use crate::config::Limit;
use crate::runtime::browser::cookies::{self, CookieLife};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const KNOWN_BROWSER: &str = "known";
const KNOWN_FOR: Duration = Duration::from_secs(90 * 86_400);
/// Wrong one-time codes of one user. Three codes in a million are right, so at a password's rate of
/// guessing one would come up within months. This lets 50 through in 30 days.
const CODES_IN_THE_LONG_RUN: Limit =
    Limit { attempts: 20, period: Duration::from_secs(20 * 86_400) };

/// Too many guesses: how long until the next is allowed.
pub struct Wait(pub Duration);

/// A guess that has been let through, and counts as wrong until it is settled.
pub struct Guess<'a> {
    counter: Counter,
    /// `false` if it repeats a guess that is being checked right now, as a double click does.
    charged: bool,
    address: Option<Unsettled<'a>>,
}

/// How many of each address's guesses this worker is checking.
///
/// A whole office may sign in from one address, so its shared counter is written only for guesses
/// that prove wrong. Until then they count here, which bounds a burst at one allowance a worker.
#[derive(Default)]
pub struct InFlight(RequestCounts<[u8; 16]>);

/// One guess's place in [`InFlight`].
struct Unsettled<'a> {
    counter: Counter,
    _counted: Counted<'a, [u8; 16]>,
}

impl InFlight {
    fn admit(
        &self,
        counter: Counter,
        bucket: &LeakyBucket,
        now: Timestamp,
    ) -> Result<Unsettled<'_>, Wait> {
        let others = u32::try_from(self.0.of(&counter.key.hash)).unwrap_or(u32::MAX);
        match counter.wait(bucket.until.max(now) + counter.cost().saturating_mul(others), now) {
            Some(wait) => Err(wait),
            None => Ok(Unsettled { counter, _counted: self.0.add(counter.key.hash) }),
        }
    }
}

#[derive(Clone, Copy)]
struct Counter {
    key: Key,
    limit: Limit,
}

#[derive(Default, Serialize, Deserialize)]
struct LeakyBucket {
    until: Timestamp,
    /// A fingerprint of the guess that is being checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    checking: Option<u64>,
}

impl Record for LeakyBucket {
    fn expires(&self) -> Timestamp {
        self.until
    }

    fn owner(&self) -> Option<QuotaOwner> {
        None
    }
}

impl<'a> Guess<'a> {
    pub async fn password(
        cx: &Cx<'_>,
        in_flight: &'a InFlight,
        authenticator: &str,
        username: &str,
        password: &str,
    ) -> Result<Self, CheckError<Wait>> {
        let limits = &cx.config.throttle;
        let guess = [authenticator.as_bytes(), username.as_bytes(), password.as_bytes()];
        // Browsers where this user has signed in are counted apart, so that no stranger's guessing
        // locks the owner out. They are counted together, so that more cookies earn no more guesses.
        let known = known_browser(cx, authenticator, username);
        let (by_address, by_name) =
            if known.is_some() { ("known", "known") } else { ("password", "name") };
        if let Some(browser) = known.filter(|id| *id != known_id(authenticator, username)) {
            // Version 0.1 gave each cookie an id of its own, and counted under that.
            let old = Counter::new(cx, RecordKind::UserGuesses, "browser", &browser.0, limits.user);
            let (bucket, _) = records::read::<LeakyBucket>(cx, old.key).await?;
            if let Some(wait) = bucket.and_then(|bucket| old.wait(bucket.until, cx.now())) {
                return Err(Refused(wait));
            }
        }
        // By address against trying one password on many users, and by name against many on one
        // (NIST SP 800-63B-4 §3.2.2).
        let address =
            Counter::new(cx, RecordKind::AddressGuesses, by_address, &network(cx), limits.address);
        // Directories tend to ignore case and spacing.
        let name: String =
            username.split_whitespace().flat_map(str::chars).flat_map(char::to_lowercase).collect();
        let counter =
            Counter::new(cx, RecordKind::UserGuesses, by_name, name.as_bytes(), limits.user);
        cx.store().prefetch(|| vec![address.key, counter.key]).await?;
        let (bucket, _) = records::read(cx, address.key).await?;
        let address =
            in_flight.admit(address, &bucket.unwrap_or_default(), cx.now()).map_err(Refused)?;
        counter.admit(cx, &guess, Some(address)).await
    }

    pub async fn user_code(cx: &Cx<'_>, code: &str) -> Result<Self, CheckError<Wait>> {
        let limit = cx.config.throttle.user_code;
        let counter =
            Counter::new(cx, RecordKind::AddressGuesses, "user_code", &network(cx), limit);
        counter.admit(cx, &[code.as_bytes()], None).await
    }

    /// Only those who know the password get this far, so it counts by the user alone, from whichever
    /// sign-in or address. It counts twice, in the long run and the short, and both are to be settled.
    pub async fn one_time_code(
        cx: &Cx<'_>,
        subject: &str,
        code: &str,
    ) -> Result<Vec<Self>, CheckError<Wait>> {
        let mut guesses: Vec<Self> = Vec::new();
        for (table, limit) in [("code", CODES_IN_THE_LONG_RUN), ("factor", cx.config.throttle.user)]
        {
            let counter =
                Counter::new(cx, RecordKind::UserGuesses, table, subject.as_bytes(), limit);
            match counter.admit(cx, &[subject.as_bytes(), code.as_bytes()], None).await {
                Ok(guess) => guesses.push(guess),
                Err(Refused(wait)) => {
                    if let Some(unchecked) = guesses.pop() {
                        unchecked.refund(cx).await?;
                    }
                    return Err(Refused(wait));
                }
                Err(failed) => return Err(failed),
            }
        }
        Ok(guesses)
    }

    pub async fn was_wrong(self, cx: &Cx<'_>) -> Result<()> {
        self.counter.settle(cx, |until| until).await?;
        match &self.address {
            Some(Unsettled { counter: address, .. }) => {
                address.settle(cx, |until| until.max(cx.now()) + address.cost()).await
            }
            None => Ok(()),
        }
    }

    /// It was right, or could not be checked.
    pub async fn refund(self, cx: &Cx<'_>) -> Result<()> {
        if !self.charged {
            return Ok(());
        }
        self.counter.settle(cx, |until| until.minus(self.counter.cost())).await
    }
}

impl Counter {
    fn new(cx: &Cx, kind: RecordKind, table: &str, name: &[u8], limit: Limit) -> Self {
        let number = cx.config.sealer.fingerprint(&[table.as_bytes(), name]);
        let key = Key::slot(kind, table, limits::THROTTLE_COUNTERS, number);
        Self { key, limit }
    }

    fn cost(self) -> Duration {
        self.limit.period / self.limit.attempts.max(1)
    }

    fn wait(self, debt_until: Timestamp, now: Timestamp) -> Option<Wait> {
        let over = (debt_until.since(now) + self.cost()).checked_sub(self.limit.period);
        over.filter(|over| !over.is_zero()).map(Wait)
    }

    /// Charges before the check, or guesses sent side by side would all get through.
    async fn admit<'a>(
        self,
        cx: &Cx<'_>,
        guess: &[&[u8]],
        address: Option<Unsettled<'a>>,
    ) -> Result<Guess<'a>, CheckError<Wait>> {
        let checking = Some(cx.config.sealer.fingerprint(guess));
        let charged = records::update(cx, self.key, |bucket: Option<LeakyBucket>, _| {
            let (bucket, now) = (bucket.unwrap_or_default(), cx.now());
            Ok(match self.wait(bucket.until, now) {
                _ if bucket.checking == checking => (Change::Keep, Ok(false)),
                Some(wait) => (Change::Keep, Err(wait)),
                None => {
                    let until = bucket.until.max(now) + self.cost();
                    (Change::Put(LeakyBucket { until, checking }), Ok(true))
                }
            })
        })
        .await?;
        Ok(Guess { counter: self, charged: charged.map_err(Refused)?, address })
    }

    async fn settle(self, cx: &Cx<'_>, adjust: impl Fn(Timestamp) -> Timestamp) -> Result<()> {
        records::update(cx, self.key, |bucket: Option<LeakyBucket>, _| {
            let until = adjust(bucket.as_ref().map(|bucket| bucket.until).unwrap_or_default());
            let change = match bucket {
                _ if until > cx.now() => Change::Put(LeakyBucket { until, checking: None }),
                Some(_) => Change::Delete,
                None => Change::Keep,
            };
            Ok((change, ()))
        })
        .await
    }
}

/// One IPv6 customer has a /64 at least.
fn network(cx: &Cx) -> Vec<u8> {
    match cx.remote_address() {
        Some(IpAddr::V4(address)) => address.octets().to_vec(),
        Some(IpAddr::V6(address)) => address.octets().into_iter().take(8).collect(),
        None => Vec::new(),
    }
}

/// Marks this browser as one where `username` has given the right password.
pub fn remember_browser(cx: &Cx, authenticator: &str, username: &str) -> Result<()> {
    let expires = (cx.now() + KNOWN_FOR).millis().to_be_bytes();
    let cookie = cx.seal(
        Purpose::KnownBrowser,
        &account(authenticator, username),
        &known_id(authenticator, username).join(&expires),
    )?;
    cookies::set(cx, KNOWN_BROWSER, &cookie, CookieLife::For(KNOWN_FOR));
    Ok(())
}

fn known_browser(cx: &Cx, authenticator: &str, username: &str) -> Option<Id> {
    let plain = cx.open(
        Purpose::KnownBrowser,
        &account(authenticator, username),
        cookies::get(cx, KNOWN_BROWSER)?,
    )?;
    let (browser, expires) = Id::split(&plain)?;
    (cx.now().millis() < u64::from_be_bytes(expires.try_into().ok()?)).then_some(browser)
}

/// The same in all of an account's cookies, so that a replica of version 0.1 counts them together too.
fn known_id(authenticator: &str, username: &str) -> Id {
    Id(sha256(account(authenticator, username)).first_chunk().copied().unwrap_or_default())
}

/// The name to the letter: where case matters, `Alice` must earn no guesses at `alice`.
fn account(authenticator: &str, username: &str) -> Vec<u8> {
    [authenticator, " ", username].concat().into_bytes()
}
