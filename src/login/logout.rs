//! Ending a session, and telling its applications.

use std::time::Duration;

use serde_json::json;

use crate::base::codec::{Members, Object};
use crate::base::error::Result;
use crate::base::host::{Completion, Level};
use crate::base::http::{FORM, encode_form, with_query};
use crate::base::id::{Id, Sid};
use crate::base::text::one_line;
use crate::config::{Remote, Rp};
use crate::oauth::session_grants::SessionGrants;
use crate::oauth::sessions::{self, Ended, Participant};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;
use crate::runtime::metrics::Metrics;

/// Back-Channel Logout §2.4 asks for two minutes at most.
const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_secs(120);

/// Why a session is being ended, and what the request knows of it.
pub struct Cause<'a> {
    pub reason: &'static str,
    /// The application that asked.
    pub initiator: Option<&'a Rp>,
    /// Whom an `id_token_hint` names. The store may have forgotten them along with the session.
    pub hinted: Option<Participant>,
}

/// Ends a session and its grants, and gives the front-channel URLs that the browser is to load.
///
/// One write ends it all. What follows only tells others and frees room, so its failure is logged,
/// and another logout of the same session takes it up again.
pub async fn end_session(cx: &Cx<'_>, id: Id, cause: Cause<'_>) -> Result<Vec<String>> {
    let ended = sessions::end(cx, id).await?;
    let is_news = !matches!(ended, Ended::Already);
    let mut news = News { cx, id, told: Vec::new(), frames: Vec::new() };
    let details = cause.initiator.map(Details::of).unwrap_or_default().reason(cause.reason);
    match &ended {
        Ended::Already => {}
        Ended::Expired => audit::record(cx, Event::Logout, Details { sid: Some(id), ..details }),
        Ended::Live(session) => {
            let subject = session.logins.first().map(|login| &*login.subject);
            audit::record(cx, Event::Logout, Details { subject, sid: Some(id), ..details });
            session.participants.iter().for_each(|one| news.tell(one));
        }
    }
    cause.hinted.iter().filter(|_| is_news).for_each(|one| news.tell(one));

    let clear_away = async {
        let Some(listed) = SessionGrants::read(cx, id).await? else { return Ok(()) };
        listed.participants().filter(|_| is_news).for_each(|one| news.tell(one));
        listed.clear_away(cx, id).await
    };
    if let Err(error) = clear_away.await {
        let cause = error.reason();
        cx.log(Level::Warn, &format!("a logout's grants are ended, but not cleared away: {cause}"));
    }
    Ok(news.frames)
}

/// Tells each application of a session once that it has ended.
struct News<'a> {
    cx: &'a Cx<'a>,
    id: Id,
    told: Vec<(&'a str, u32)>,
    frames: Vec<String>,
}

impl News<'_> {
    fn tell(&mut self, participant: &Participant) {
        let (cx, sid) = (self.cx, Sid { session: self.id, turn: participant.turn });
        let rp = cx.config.rp(&participant.client_id);
        let Some(rp) = rp.filter(|rp| !self.told.contains(&(&rp.id, sid.turn))) else { return };
        self.told.push((&rp.id, sid.turn));
        if let Some(remote) = &rp.logout.backchannel
            && let Err(error) = notify(cx, rp, remote, &participant.sub, sid)
        {
            cx.log(Level::Warn, error.reason());
        }
        if let Some(uri) = &rp.logout.frontchannel {
            self.frames.push(with_query(uri, &[("iss", cx.issuer()), ("sid", &sid.text())]));
        }
    }
}

/// Posts a logout token in the background, so that a slow application holds nobody up.
fn notify(cx: &Cx, rp: &Rp, remote: &Remote, sub: &str, sid: Sid) -> Result<()> {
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
