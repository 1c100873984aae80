//! Pushed authorization requests, while they wait for the browser (RFC 9126).

use serde::{Deserialize, Serialize};

use super::Intent;
use crate::config::Rp;
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::id::Id;
use crate::limits;
use crate::store::{Key, Kind, Record};
use crate::time::Timestamp;

pub const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";

#[derive(Serialize, Deserialize)]
struct Pushed {
    id: Id,
    intent: Intent,
    expires: Timestamp,
}

impl Record for Pushed {
    fn expires(&self) -> Timestamp {
        self.expires
    }
}

/// Anyone can push in a public client's name, so each has a bounded table, apart from the others.
fn key(rp: &Rp, id: Id) -> Key {
    if rp.credentials.is_none() {
        Key::slot(Kind::PushedRequest, &rp.id, limits::WAITING_REQUESTS, id.number())
    } else {
        Key::new(Kind::TrustedRequest, &[rp.id.as_bytes(), &id.0])
    }
}

/// Gives the `request_uri`.
pub async fn push(cx: &Cx<'_>, rp: &Rp, intent: &Intent) -> Result<String> {
    let expires = cx.now() + rp.tokens.ttl.pushed_request;
    let draw = || {
        let (id, intent) = (cx.new_id()?, intent.clone());
        Ok((key(rp, id), Pushed { id, intent, expires }))
    };
    Ok([PREFIX, &cx.claim_slot(draw).await?.id.text()].concat())
}

/// Works once. The slot stays taken, so that a table also bounds the rate of pushes.
pub async fn take(cx: &Cx<'_>, rp: &Rp, request_uri: &str) -> Result<Intent> {
    if let Some(id) = request_uri.strip_prefix(PREFIX).and_then(Id::parse)
        && let (Some(pushed), seen) = cx.read::<Pushed>(key(rp, id)).await?
        && crate::secret::same(pushed.id.0, id.0)
        && cx.put_mark(seen, pushed.expires).await?
    {
        return Ok(pushed.intent);
    }
    Err(Code::InvalidRequestUri
        .with("request_uri has expired, has been used, or is another client's"))
}
