//! Device authorizations that wait for a user (RFC 8628).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::crypto::{Purpose, sha256};
use crate::base::encoding::to_json;
use crate::base::error::{Code, Error, Result};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::{Timestamp, whole_secs};
use crate::config::{DeviceSlots, Rp};
use crate::runtime::browser::Click;
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// RFC 8628 §6.1: no vowels to spell words with. Eight of these are 34 bits.
const ALPHABET: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const LENGTH: usize = 8;
/// RFC 8628 §3.5.
const SLOW_DOWN_SECS: u64 = 5;
/// Forgives a poll that the network has made a little early.
const POLL_LEEWAY: Duration = Duration::from_millis(250);

/// The short code that a device shows and its user types (RFC 8628 §6.1).
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserCode(String);

/// Names one waiting request. Sealed, it is the device code.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceRef {
    pub user_code: UserCode,
    id: Id,
    pub expires: Timestamp,
}

/// A device's request, in the store while it waits for its user.
#[derive(Serialize, Deserialize)]
pub struct DeviceRequest {
    pub device: DeviceRef,
    pub client_id: String,
    pub params: Params,
    pub interval: u64,
    last_poll: Option<Timestamp>,
    decision: Option<UserChoice>,
    /// The post that has approved it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    approved_by: Option<Click>,
}

/// What the user has made of a device's request.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum UserChoice {
    Approved { grant: Id },
    Denied,
}

impl Record for DeviceRequest {
    fn expires(&self) -> Timestamp {
        self.device.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::Client(self.client_id.clone()))
    }
}

impl UserCode {
    /// A random code whose slot is one of the client's own.
    fn draw(cx: &Cx, DeviceSlots { own, parts }: DeviceSlots) -> Result<Self> {
        // One in `parts` fits, so running out of draws takes a broken generator.
        for _ in 0..64 * parts {
            let code = Self::new(cx.new_id()?);
            if code.slot() % parts == own {
                return Ok(code);
            }
        }
        Err(Error::internal("no user code could be drawn"))
    }

    fn new(random: Id) -> Self {
        let base = ALPHABET.len() as u128;
        let quotients =
            std::iter::successors(Some(u128::from_be_bytes(random.0)), |n| Some(n / base));
        let letters = quotients.filter_map(|n| ALPHABET.get((n % base) as usize).copied());
        Self(letters.take(LENGTH).map(char::from).collect())
    }

    /// Ignores case, spaces and dashes.
    pub fn parse(typed: &str) -> Self {
        let letters = typed.chars().filter(char::is_ascii_alphanumeric).take(LENGTH + 1);
        Self(letters.map(|c| c.to_ascii_uppercase()).collect())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As `BCDF-GHJK`.
    pub fn display(&self) -> String {
        let (first, second) = self.0.split_at_checked(LENGTH / 2).unwrap_or((&self.0, ""));
        [first, "-", second].concat()
    }

    fn slot(&self) -> u64 {
        let number = sha256(&self.0).first_chunk().copied().map_or(0, u64::from_be_bytes);
        number % u64::from(limits::WAITING_REQUESTS)
    }

    fn key(&self) -> Key {
        Key::slot(RecordKind::DeviceRequest, "", limits::WAITING_REQUESTS, self.slot())
    }
}

impl DeviceRequest {
    pub async fn create(cx: &Cx<'_>, rp: &Rp, params: &Params) -> Result<Self> {
        records::claim_slot(cx, || {
            let device = DeviceRef {
                user_code: UserCode::draw(cx, rp.device_slots)?,
                id: cx.new_id()?,
                expires: cx.now() + rp.tokens.ttl.device_code,
            };
            let key = device.user_code.key();
            let request = Self {
                device,
                client_id: rp.id.clone(),
                params: params.clone(),
                interval: whole_secs(cx.config.device_poll_interval),
                last_poll: None,
                decision: None,
                approved_by: None,
            };
            Ok((key, request))
        })
        .await
    }

    /// The request with this code, if it is still undecided.
    pub async fn find(cx: &Cx<'_>, code: &UserCode) -> Result<Option<Self>> {
        let (request, _) = records::read::<Self>(cx, code.key()).await?;
        Ok(request
            .filter(|request| request.device.user_code == *code && request.decision.is_none()))
    }
}

impl DeviceRef {
    /// Bound to the client, so that it is no code at all to another.
    pub fn device_code(&self, cx: &Cx, rp: &Rp) -> Result<String> {
        cx.seal(Purpose::DeviceCode, rp.id.as_bytes(), &to_json(self))
    }

    pub fn open(cx: &Cx, rp: &Rp, device_code: &str) -> Result<Self> {
        let plain = cx.open(Purpose::DeviceCode, rp.id.as_bytes(), device_code);
        plain.and_then(|plain| serde_json::from_slice(&plain).ok()).ok_or_else(unknown)
    }

    /// Gives the device `grant`. If `click` has approved it already, the first grant stays.
    pub async fn approve(&self, cx: &Cx<'_>, grant: Id, click: Option<Click>) -> Result<()> {
        self.decide(cx, UserChoice::Approved { grant }, click).await
    }

    pub async fn deny(&self, cx: &Cx<'_>) -> Result<()> {
        self.decide(cx, UserChoice::Denied, None).await
    }

    /// Only the first decision counts, though it may be made twice.
    async fn decide(&self, cx: &Cx<'_>, decision: UserChoice, click: Option<Click>) -> Result<()> {
        let over = || {
            Code::ExpiredToken.with("the code has expired or been used; start again on the device")
        };
        records::update(cx, self.user_code.key(), |request: Option<DeviceRequest>, _| {
            // The slot may have passed to another request, which this user has not seen.
            let request = request.filter(|request| request.device == *self).ok_or_else(over)?;
            let change = match (request.decision, decision) {
                (None, _) => Change::Put(DeviceRequest {
                    decision: Some(decision),
                    approved_by: click,
                    ..request
                }),
                (Some(UserChoice::Denied), UserChoice::Denied) => Change::Keep,
                _ if click.is_some_and(|click| click.repeats(request.approved_by)) => Change::Keep,
                _ => return Err(over()),
            };
            Ok((change, ()))
        })
        .await
    }

    /// The grant that the user approved, or what the device is to be told until then.
    pub async fn poll(&self, cx: &Cx<'_>) -> Result<Id> {
        if self.expires <= cx.now() {
            return Err(Code::ExpiredToken.with("the device code has expired; start again"));
        }
        records::update(cx, self.user_code.key(), |request: Option<DeviceRequest>, _| {
            let mut request =
                request.filter(|request| request.device == *self).ok_or_else(unknown)?;
            let due = request.last_poll.map(|last| last + Duration::from_secs(request.interval));
            let waiting = match request.decision {
                Some(UserChoice::Approved { grant }) => return Ok((Change::Keep, Ok(grant))),
                Some(UserChoice::Denied) => {
                    return Err(Code::AccessDenied.with("the request was denied").with_status(400));
                }
                // Each poll is a write, so a device that polls too fast is slowed for good
                // (RFC 8628 §3.5).
                None if due.is_some_and(|due| cx.now() + POLL_LEEWAY < due) => {
                    request.interval += SLOW_DOWN_SECS;
                    Code::SlowDown.with(format!("wait {} seconds between polls", request.interval))
                }
                None => Code::AuthorizationPending.with("the user has not decided yet"),
            };
            request.last_poll = Some(cx.now());
            Ok((Change::Put(request), Err(waiting)))
        })
        .await?
    }
}

fn unknown() -> Error {
    Code::InvalidGrant.with("the device code is unknown, or is another client's")
}
