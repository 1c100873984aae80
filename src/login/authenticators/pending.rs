//! A sign-in that is away at an upstream.
//!
//! Upstreams take only a short `state`, so the sign-in waits in cookies named after it. Two tabs
//! then do not disturb each other, and a callback in another browser finds nothing.

use serde::{Deserialize, Serialize};

use super::vouch::not_signed_in;
use crate::base::codec::{base64url, to_json};
use crate::base::error::{Code, Result, ensure};
use crate::base::id::Id;
use crate::base::seal::Purpose;
use crate::base::time::Timestamp;
use crate::config::Authenticator;
use crate::login::request::{AuthorizationRequest, Intent};
use crate::runtime::browser::{PAGE_LIFETIME, stale_page};
use crate::runtime::context::Cx;
use crate::runtime::cookies::{self, Keep};
use crate::runtime::records;
use crate::runtime::store::{Key, Payer, RecordKind};

const COOKIE: &str = "up_";
/// Browsers keep 4,096 bytes a cookie, name and all.
const COOKIE_BYTES: usize = 3800;
/// Past this, a new sign-in clears away the abandoned ones, before they outgrow a request.
const BUDGET_BYTES: usize = 12 * 1024;

/// What the callback needs to check the upstream's answer, and to go on with the request.
#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub intent: Intent,
    pub(super) state: Id,
    pub(super) nonce: Id,
    pub(super) verifier: String,
    /// When the browser was sent there.
    pub left: Timestamp,
    pub(super) authenticator: String,
}

impl Pending {
    /// Starts a sign-in at `by`, and sets the cookies that it waits in.
    pub(super) fn begin(
        cx: &Cx,
        request: &AuthorizationRequest,
        by: &Authenticator,
    ) -> Result<Self> {
        let pending = Self {
            intent: request.intent.clone(),
            state: cx.new_id()?,
            nonce: cx.new_id()?,
            verifier: base64url(cx.host.random::<32>()?),
            left: cx.now(),
            authenticator: by.id.clone(),
        };
        let sealed = cx.seal(Purpose::UpstreamSignIn, b"", &to_json(&pending))?;
        let earlier = || cookies::all(cx).filter(|(name, _)| name.starts_with(COOKIE));
        if earlier().map(|(_, value)| value.len()).sum::<usize>() + sealed.len() > BUDGET_BYTES {
            earlier().for_each(|(name, _)| cookies::clear(cx, name));
        }
        for (index, part) in sealed.as_bytes().chunks(COOKIE_BYTES).enumerate() {
            let name = cookie_name(pending.state, index);
            cookies::set(cx, &name, &String::from_utf8_lossy(part), Keep::For(PAGE_LIFETIME));
        }
        Ok(pending)
    }

    /// Takes the sign-in that `state` names out of the browser.
    pub fn take(cx: &Cx, authenticator: &str, state: Option<&str>) -> Result<Self> {
        let state = state.and_then(Id::parse);
        let take_part = |index| {
            let name = cookie_name(state?, index);
            cookies::get(cx, &name).inspect(|_| cookies::clear(cx, &name))
        };
        let sealed: String = (0..).map_while(take_part).collect();
        let plain = cx.open(Purpose::UpstreamSignIn, b"", &sealed);
        let pending = plain.and_then(|plain| serde_json::from_slice::<Self>(&plain).ok());
        let pending = pending
            .filter(|pending| cx.now() < pending.left + PAGE_LIFETIME)
            .ok_or_else(stale_page)?;
        // Each upstream has its own callback, so that one cannot answer for another (RFC 9700 §4.4.2).
        let belongs = Some(pending.state) == state && pending.authenticator == authenticator;
        ensure(belongs, Code::InvalidRequest, "this callback belongs to another sign-in")?;
        Ok(pending)
    }

    /// Fails on a replay, whether or not the upstream would have noticed.
    pub(super) async fn spend(&self, cx: &Cx<'_>, payer: Payer) -> Result<()> {
        let used = Key::new(RecordKind::UsedCallback, &[&self.state.0]);
        if records::mark(cx, used, cx.now() + PAGE_LIFETIME, payer).await? {
            Ok(())
        } else {
            Err(not_signed_in("the callback was replayed"))
        }
    }
}

fn cookie_name(state: Id, index: usize) -> String {
    format!("{COOKIE}{:x}_{index}", state.number())
}
