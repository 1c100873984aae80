//! Ending a session, and telling its applications.

use std::time::Duration;

use serde_json::json;

use crate::audit::{Details, Event};
use crate::codec::{Members, Object};
use crate::config::{Remote, Rp};
use crate::context::{Cx, one_line};
use crate::error::Result;
use crate::host::{Completion, Level};
use crate::http::{FORM, encode_form, with_query};
use crate::id::Id;
use crate::metrics::Metrics;
use crate::sessions::{self, Participant, Session};
use crate::store::Change;

/// Back-Channel Logout §2.4 asks for two minutes at most.
const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_secs(120);

/// Ends the session, if it is still there, and gives the front-channel URLs that the browser is to load.
pub async fn end_session(
    cx: &Cx<'_>,
    sid: Id,
    initiator: Option<&Rp>,
    reason: &str,
) -> Result<Vec<String>> {
    let end = |session: Option<Session>, _| {
        Ok(match session {
            // The mark is what ends the session's grants, so it has to outlast them.
            Some(session) => (
                Change::Mark { until: cx.now() + Duration::from_secs(session.longest_grant_secs) },
                Some(session),
            ),
            None => (Change::Keep, None),
        })
    };
    let Some(session) = cx.update(sessions::key(sid), end).await? else {
        return Ok(Vec::new());
    };
    let subject = session.logins.first().map_or("", |login| &login.subject);
    let details = initiator.map(Details::of).unwrap_or_default();
    cx.audit(Event::Logout, details.user(subject, Some(sid)).reason(reason));

    let mut frames = Vec::new();
    for Participant { client_id, sub } in &session.participants {
        let Some(rp) = cx.config.rp(client_id) else { continue };
        if let Some(remote) = &rp.logout.backchannel
            && let Err(error) = notify(cx, rp, remote, sub, sid)
        {
            cx.log(Level::Warn, error.reason());
        }
        if initiator.is_none_or(|initiator| initiator.id != rp.id) {
            let frame =
                |uri: &String| with_query(uri, &[("iss", cx.issuer()), ("sid", &sid.text())]);
            frames.extend(rp.logout.frontchannel.as_ref().map(frame));
        }
    }
    Ok(frames)
}

/// Posts a logout token in the background, so that a slow application holds nobody up.
fn notify(cx: &Cx, rp: &Rp, remote: &Remote, sub: &str, sid: Id) -> Result<()> {
    let Some(signer) = &rp.tokens.id_token_signer else {
        return Ok(());
    };
    let mut claims = Object::new();
    claims.set("iss", cx.issuer());
    claims.set("aud", &*rp.id);
    claims.set("sub", sub);
    claims.set("sid", sid.text());
    claims.set("iat", cx.now().secs());
    claims.set("exp", (cx.now() + LOGOUT_TOKEN_LIFETIME).secs());
    claims.set("jti", cx.new_id()?.text());
    claims.set("events", json!({"http://schemas.openid.net/event/backchannel-logout": {}}));
    let mut header = Object::new();
    header.set("typ", "logout+jwt");
    let token = signer.key.sign(cx.host, header, &claims)?;

    let call = remote.call().post(FORM, encode_form(&[("logout_token", &token)]));
    cx.host.call_later(call.header("x-request-id", cx.request_id()), report(cx, rp));
    Ok(())
}

fn report(cx: &Cx, rp: &Rp) -> Completion {
    let prefix = cx.config.stat_prefix.clone();
    let what = format!("request {}: back-channel logout to {}", cx.request_id(), one_line(&rp.id));
    Box::new(move |host, result| {
        let failure = match result {
            Ok(reply) if reply.is_success() => None,
            Ok(reply) => Some(format!("status {}", reply.status)),
            Err(error) => Some(error.to_string()),
        };
        let outcome = if failure.is_some() { "failed" } else { "ok" };
        Metrics { host, prefix: &prefix }.count("backchannel_logouts", &[("outcome", outcome)]);
        if let Some(cause) = failure {
            host.log(Level::Warn, &format!("{what} failed: {cause}"));
        }
    })
}
