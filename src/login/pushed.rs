//! Pushed authorization requests, while they wait for the browser (RFC 9126).

use serde::{Deserialize, Serialize};

use super::request::{AuthorizationRequest, SavedRequest};
use crate::base::crypto::same;
use crate::base::error::{Code, Error, Result};
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::runtime::browser::{self, Click, PAGE_LIFETIME};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// How the `request_uri` of a pushed request starts (RFC 9126 §2.2).
pub const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// How many browsers can have one request open. A newcomer replaces the earliest.
const BROWSERS: usize = 4;

#[derive(Serialize, Deserialize)]
struct Pushed {
    id: Id,
    /// `None` once it is used up. Version 0.2 cannot read the record then, and so refuses it too.
    #[serde(rename = "intent", default, skip_serializing_if = "Option::is_none")]
    saved: Option<SavedRequest>,
    expires: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    opened: Option<Opened>,
    /// Whose share it takes, if that is not the `client_id`.
    #[serde(rename = "account", default, skip_serializing_if = "Option::is_none")]
    quota_name: Option<String>,
    /// The post that has used it up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    used_by: Option<Click>,
}

/// A request that a user has begun to sign in with. It then lasts as long as their page does.
#[derive(Serialize, Deserialize)]
struct Opened {
    /// The expiry that the client was told. After it, only `browsers` may open the request.
    anyone_until: Timestamp,
    browsers: Vec<Id>,
}

impl Record for Pushed {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        let client_id = self.saved.as_ref().map(|saved| &saved.client_id);
        self.quota_name.as_ref().or(client_id).cloned().map(QuotaOwner::Client)
    }
}

/// Anyone can push in a public client's name, or register a client. So each such account has a
/// bounded table, apart from the others.
fn key(rp: &Rp, id: Id) -> Key {
    if rp.credentials.is_none() || rp.self_registered.is_some() {
        Key::slot(RecordKind::PushedRequest, rp.quota_name(), limits::WAITING_REQUESTS, id.number())
    } else {
        Key::new(RecordKind::TrustedRequest, &[rp.id.as_bytes(), &id.0])
    }
}

/// Gives the `request_uri`.
pub async fn push(cx: &Cx<'_>, rp: &Rp, saved: &SavedRequest) -> Result<String> {
    let expires = cx.now() + rp.tokens.ttl.pushed_request;
    let draw = || {
        let (id, saved) = (cx.new_id()?, Some(saved.clone()));
        let quota_name = rp.self_registered.as_ref().map(|_| rp.quota_name().to_owned());
        Ok((key(rp, id), Pushed { id, saved, expires, opened: None, quota_name, used_by: None }))
    };
    Ok([PREFIX, &records::claim_slot(cx, draw).await?.id.text()].concat())
}

/// Reads a pushed request, and leaves it there, so that the page can be reloaded.
pub async fn open(cx: &Cx<'_>, rp: &Rp, request_uri: &str) -> Result<SavedRequest> {
    let id = request_uri.strip_prefix(PREFIX).and_then(Id::parse).ok_or_else(gone)?;
    let pushed = named(records::read(cx, key(rp, id)).await?.0, rp, id)?;
    // The URI is in the browser's history, so it must not stay good for anyone (RFC 9126 §7.3).
    let may_open = pushed.opened.as_ref().is_none_or(|opened| {
        cx.now() < opened.anyone_until || browser::ids(cx).any(|own| opened.browsers.contains(&own))
    });
    let saved = pushed.saved.filter(|_| may_open).ok_or_else(gone)?;
    Ok(SavedRequest { pushed: Some(id), ..saved })
}

/// Keeps the request for this browser while its user signs in, if it is a pushed one.
pub async fn keep_open(cx: &Cx<'_>, request: &AuthorizationRequest<'_>) -> Result<()> {
    let (rp, Some(id)) = (request.rp, request.saved.pushed) else { return Ok(()) };
    let browser = browser::id(cx)?;
    records::update(cx, key(rp, id), |pushed, _| {
        let mut pushed = named(pushed, rp, id)?;
        let mut opened = pushed.opened.take().unwrap_or_else(|| {
            let anyone_until = pushed.expires;
            pushed.expires = anyone_until.max(cx.now() + PAGE_LIFETIME);
            Opened { anyone_until, browsers: Vec::new() }
        });
        if opened.browsers.contains(&browser) {
            return Ok((Change::Keep, ()));
        }
        opened.browsers.truncate(BROWSERS - 1);
        opened.browsers.insert(0, browser);
        Ok((Change::Put(Pushed { opened: Some(opened), ..pushed }), ()))
    })
    .await
}

/// Uses the request up. Of several sign-ins that began with it, this succeeds for one, and for a
/// repeat of its `click`.
pub async fn spend(cx: &Cx<'_>, rp: &Rp, id: Id, click: Option<Click>) -> Result<()> {
    records::update(cx, key(rp, id), |pushed: Option<Pushed>, _| {
        let used_by = pushed.as_ref().filter(|own| own.id == id).and_then(|own| own.used_by);
        if click.is_some_and(|click| click.repeats(used_by)) {
            return Ok((Change::Keep, ()));
        }
        let Pushed { expires, opened, .. } = named(pushed, rp, id)?;
        // The slot stays taken for the time that was asked for, so a table also bounds the rate.
        let until = opened.map_or(expires, |opened| opened.anyone_until);
        let change = match click {
            Some(click) => Change::Put(Pushed {
                id,
                saved: None,
                expires: until.max(click.end()),
                opened: None,
                quota_name: Some(rp.quota_name().to_owned()),
                used_by: Some(click),
            }),
            None if cx.now() < until => Change::Mark { until },
            None => Change::Delete,
        };
        Ok((change, ()))
    })
    .await
}

/// A slot of a table may hold another request, or another client's.
fn named(found: Option<Pushed>, rp: &Rp, id: Id) -> Result<Pushed> {
    let is_own =
        |pushed: &Pushed| pushed.saved.as_ref().is_some_and(|saved| saved.client_id == rp.id);
    found.filter(|pushed| same(pushed.id.0, id.0) && is_own(pushed)).ok_or_else(gone)
}

fn gone() -> Error {
    Code::InvalidRequestUri.with("request_uri has expired, has been used, or is another client's")
}
