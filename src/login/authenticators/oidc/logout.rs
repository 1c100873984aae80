//! Logout between this provider and an upstream, in both directions.

use serde::{Deserialize, Serialize};

use super::upstream::Upstream;
use crate::base::crypto::Purpose;
use crate::base::encoding::{Members, to_json};
use crate::base::error::{Code, Error, Result};
use crate::base::host::Level;
use crate::base::http::with_query;
use crate::base::jose::{Expected, Jws, LOGOUT_TYPE};
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::oauth::sessions::{Login, UpstreamName};
use crate::runtime::browser::PAGE_LIFETIME;
use crate::runtime::context::Cx;
use crate::runtime::store::{Key, RecordKind};

/// Back-Channel Logout §2.4.
pub const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// The `state` of a browser that is away at an upstream's logout.
#[derive(Serialize, Deserialize)]
struct Away {
    next: String,
    expires: Timestamp,
}

/// The URL of the upstream's logout (RP-Initiated Logout §2), if one of `logins` is to end there too.
/// The user is signed out here already, so a failure is only logged.
pub async fn logout_url(cx: &Cx<'_>, logins: &[Login], next: Option<&str>) -> Option<String> {
    let (login, upstream) = logins.iter().find_map(|login| {
        let upstream = Upstream::named(cx, &login.authenticator)?;
        (upstream.settings.logs_out
            && cx.config.vouches_for(upstream.by, &login.subject, &login.properties))
        .then_some((login, upstream))
    })?;
    let url = async {
        let endpoint = upstream.metadata(cx).await?.end_session_endpoint.clone();
        let endpoint = endpoint
            .ok_or_else(|| Error::internal("its discovery document has no end_session_endpoint"))?;
        let away =
            next.map(|next| Away { next: next.to_owned(), expires: cx.now() + PAGE_LIFETIME });
        let state =
            away.map(|away| cx.seal(Purpose::UpstreamLogout, b"", &to_json(&away))).transpose()?;
        let back = cx.config.site.upstream_url(Endpoint::LoggedOut, &upstream.by.id);
        let mut query =
            vec![("client_id", &*upstream.settings.client.id), ("post_logout_redirect_uri", &back)];
        query.extend(login.id_token.as_deref().map(|jwt| ("id_token_hint", jwt)));
        query.extend(state.as_deref().map(|state| ("state", state)));
        Ok(with_query(&endpoint, &query))
    };
    let log = |error: &Error| {
        cx.log(
            Level::Warn,
            &format!("a logout does not go on to {}: {}", upstream.by.id, error.reason()),
        )
    };
    url.await.inspect_err(log).ok()
}

/// Where a browser that is back from an upstream's logout was going.
pub fn after_logout(cx: &Cx, state: &str) -> Option<String> {
    let away: Away = serde_json::from_slice(&cx.open(Purpose::UpstreamLogout, b"", state)?).ok()?;
    (cx.now() < away.expires).then_some(away.next)
}

/// An upstream's logout token, which has been verified (Back-Channel Logout §2.6).
pub struct LogoutToken<'a> {
    authenticator: &'a str,
    jws: Jws<'a>,
    /// Where to note that it has been used, and until when.
    pub used: (Key, Timestamp),
}

impl<'a> LogoutToken<'a> {
    pub async fn verify(cx: &Cx<'a>, upstream: Upstream<'a>, jwt: &'a str) -> Result<Self> {
        let refused = |why: &dyn std::fmt::Display| {
            Code::InvalidRequest.with(format!("logout_token is refused: {why}"))
        };
        let jws = Jws::parse(jwt).map_err(|why| refused(&why))?;
        let claims = &jws.claims;
        let is_logout = claims
            .get("events")
            .and_then(|events| events.get(LOGOUT_EVENT))
            .is_some_and(|event| event.is_object());
        // The upstream signs its ID tokens with the same keys, and users can see those. None may
        // end a session (Back-Channel Logout §2.6).
        if !is_logout || claims.contains_key("nonce") {
            return Err(refused(&"it must have the logout event, and no nonce"));
        }
        let (Some(jti), Some(_), Some(_)) =
            (claims.text("jti"), claims.seconds("iat"), claims.text("sid").or(claims.text("sub")))
        else {
            return Err(refused(&"it must have jti, iat, and sid or sub"));
        };
        let audiences = [&*upstream.settings.client.id];
        let expected =
            Expected { types: &[LOGOUT_TYPE], ..upstream.expected(cx, &jws, &audiences) };
        upstream
            .verify(cx, &jws, &expected)
            .await
            .map_err(|error| error.into_error(|why| refused(&why)))?;

        let authenticator = &*upstream.by.id;
        let key = Key::new(
            RecordKind::UsedAssertion,
            &[b"logout", authenticator.as_bytes(), jti.as_bytes()],
        );
        let expires = Timestamp::from_secs(claims.seconds("exp").unwrap_or_default());
        Ok(Self { authenticator, used: (key, expires + 2 * upstream.settings.clock_skew), jws })
    }

    /// What its sessions are listed under: the upstream's session if it names one, or else the user.
    pub fn name(&self) -> UpstreamName<'_> {
        let claim = if self.jws.claims.text("sid").is_some() { "sid" } else { "sub" };
        let value = self.jws.claims.text(claim).unwrap_or_default();
        UpstreamName { authenticator: self.authenticator, claim, value }
    }

    /// Whether it is about `login`. A session may have signed in anew since it was listed.
    pub fn is_about(&self, login: &Login) -> bool {
        let agrees = |claim| {
            self.jws
                .claims
                .text(claim)
                .is_none_or(|value| login.properties.text(claim) == Some(value))
        };
        login.authenticator == self.authenticator && agrees("sid") && agrees("sub")
    }
}
