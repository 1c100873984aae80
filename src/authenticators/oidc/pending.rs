//! A sign-in that is away at an upstream.
//!
//! Upstreams take only a short `state`, so the sign-in waits in cookies named after it. Two tabs
//! then do not disturb each other, and a callback in another browser finds nothing.

use serde::{Deserialize, Serialize};

use crate::authenticators::not_signed_in;
use crate::browser::{Keep, PAGE_LIFETIME, stale_page};
use crate::codec::{base64url, to_json};
use crate::config::Authenticator;
use crate::context::Cx;
use crate::error::{Code, Result, ensure};
use crate::id::Id;
use crate::seal::Purpose;
use crate::sign_in::{AuthorizationRequest, Intent};
use crate::store::{Key, Kind, Payer};
use crate::time::Timestamp;

const COOKIE: &str = "up_";
/// Browsers keep 4,096 bytes a cookie, name and all.
const COOKIE_BYTES: usize = 3800;
/// Past this, a new sign-in clears away the abandoned ones, before they outgrow a request.
const BUDGET_BYTES: usize = 12 * 1024;

#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub intent: Intent,
    pub(super) state: Id,
    pub(super) nonce: Id,
    pub(super) verifier: String,
    pub(super) left: Timestamp,
    authenticator: String,
}

impl Pending {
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
        let earlier = || cx.cookies().filter(|(name, _)| name.starts_with(COOKIE));
        if earlier().map(|(_, value)| value.len()).sum::<usize>() + sealed.len() > BUDGET_BYTES {
            earlier().for_each(|(name, _)| cx.clear_cookie(name));
        }
        for (index, part) in sealed.as_bytes().chunks(COOKIE_BYTES).enumerate() {
            let name = cookie_name(pending.state, index);
            cx.set_cookie(&name, &String::from_utf8_lossy(part), Keep::For(PAGE_LIFETIME));
        }
        Ok(pending)
    }

    /// Takes the sign-in that `state` names out of the browser.
    pub fn take(cx: &Cx, authenticator: &str, state: Option<&str>) -> Result<Self> {
        let state = state.and_then(Id::parse);
        let take_part = |index| {
            let name = cookie_name(state?, index);
            cx.cookie(&name).inspect(|_| cx.clear_cookie(&name))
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
        let used = Key::new(Kind::UsedCallback, &[&self.state.0]);
        if cx.mark(used, cx.now() + PAGE_LIFETIME, payer).await? {
            Ok(())
        } else {
            Err(not_signed_in("the callback was replayed"))
        }
    }
}

fn cookie_name(state: Id, index: usize) -> String {
    format!("{COOKIE}{:x}_{index}", state.number())
}
