//! Ending a session, and telling its applications.

use std::time::Duration;

use serde_json::json;

use super::authenticators::oidc;
use super::pages::{self, Notice, Page};
use crate::base::encoding::{Members, Object, one_line};
use crate::base::error::Result;
use crate::base::host::{Completion, Level, Metrics};
use crate::base::http::{FORM, Response, encode_form, with_query};
use crate::base::id::{Id, Sid};
use crate::base::jose::LOGOUT_TYPE;
use crate::config::{RemoteUrl, Rp};
use crate::oauth::cut_offs;
use crate::oauth::external::user_clients;
use crate::oauth::session_grants::SessionGrants;
use crate::oauth::sessions::{self, EndedSession, Login, Participant, SessionIndex};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;

/// Back-Channel Logout §2.4 asks for two minutes at most.
const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_secs(120);

/// Why a session is being ended, and what the request knows of it.
pub struct LogoutCause<'a> {
    pub reason: &'static str,
    /// The application that asked.
    pub initiator: Option<&'a Rp>,
    /// Whom an `id_token_hint` names. The store may have forgotten them along with the session.
    pub hinted: Option<Participant>,
}

/// What is left for a browser to do once its sessions have ended.
#[derive(Default)]
pub struct LogoutActions {
    /// The front-channel logout URLs to load.
    pub frames: Vec<String>,
    /// The logins that have just ended, of which one may be to log out at its upstream too.
    pub logins: Vec<Login>,
}

/// What came of cutting a user off, which has happened either way.
pub struct UserEnded {
    /// How many live sessions were found.
    pub sessions: usize,
    /// Whether every revoke pipe has been told. If not, tokens could outlive the loss of the store.
    pub are_pipes_told: bool,
}

impl LogoutActions {
    pub fn join(&mut self, other: Self) {
        self.frames.extend(other.frames);
        self.logins.extend(other.logins);
    }

    /// The answer to the browser. It goes on to `next`, by way of the upstream's logout where the
    /// operator asks for that. `rp` may show the page in a frame.
    pub async fn respond(
        self,
        cx: &Cx<'_>,
        page: Page<'_>,
        rp: Option<&Rp>,
        next: Option<String>,
    ) -> Response {
        let by_upstream = Box::pin(oidc::logout_url(cx, &self.logins, next.as_deref())).await;
        match by_upstream.or(next) {
            Some(next) if self.frames.is_empty() => Response::redirect(next),
            next => pages::notice(
                &page.loading(self.frames),
                Notice::SignedOut { rp, next: next.as_deref() },
            ),
        }
    }
}

/// Ends a session and its grants.
///
/// One write ends it all. What follows only tells others and frees room, so its failure is logged,
/// and another logout of the same session takes it up again.
pub async fn end_session(cx: &Cx<'_>, id: Id, cause: LogoutCause<'_>) -> Result<LogoutActions> {
    let ended = sessions::end(cx, id).await?;
    announce(cx, id, ended, cause).await
}

/// The same for an id that a sign-in has reserved. If no session came of it, there is nothing to tell.
pub async fn end_reserved(cx: &Cx<'_>, id: Id, cause: LogoutCause<'_>) -> Result<()> {
    match sessions::end(cx, id).await? {
        EndedSession::Expired if SessionGrants::read(cx, id).await?.is_none() => Ok(()),
        ended => announce(cx, id, ended, cause).await.map(drop),
    }
}

async fn announce(
    cx: &Cx<'_>,
    id: Id,
    ended: EndedSession,
    cause: LogoutCause<'_>,
) -> Result<LogoutActions> {
    let is_first = !matches!(ended, EndedSession::Already);
    let mut notifier = Notifier { cx, id, told: Vec::new(), frames: Vec::new() };
    let details = cause.initiator.map(Details::of).unwrap_or_default().reason(cause.reason);
    match &ended {
        EndedSession::Already => {}
        EndedSession::Expired => {
            audit::record(cx, Event::Logout, Details { sid: Some(id), ..details })
        }
        EndedSession::Live(session) => {
            let subject = session.logins.first().map(|login| &*login.subject);
            audit::record(cx, Event::Logout, Details { subject, sid: Some(id), ..details });
            session.participants.iter().for_each(|one| notifier.tell(one));
        }
    }
    cause.hinted.iter().filter(|_| is_first).for_each(|one| notifier.tell(one));

    let clear_away = async {
        let Some(listed) = SessionGrants::read(cx, id).await? else { return Ok(()) };
        listed.participants().filter(|_| is_first).for_each(|one| notifier.tell(one));
        listed.clear_away(cx, id).await
    };
    if let Err(error) = clear_away.await {
        let cause = error.reason();
        cx.log(Level::Warn, &format!("a logout's grants are ended, but not cleared away: {cause}"));
    }
    let logins = if let EndedSession::Live(session) = ended { session.logins } else { Vec::new() };
    Ok(LogoutActions { frames: notifier.frames, logins })
}

/// Ends all that `subject` has been given so far, and tells their applications. After a failure,
/// another call takes the telling up again.
pub async fn end_user(
    cx: &Cx<'_>,
    subject: &str,
    reason: &'static str,
    initiator: Option<&Rp>,
) -> Result<UserEnded> {
    cut_offs::cut_off(cx, subject).await?;
    let details = initiator.map(Details::of).unwrap_or_default().user(subject, None);
    audit::record(cx, Event::UserRevocation, details.reason(reason));

    let (listed, mut live) = (SessionIndex::Subject(subject).sessions(cx).await?, 0);
    for &id in &listed {
        let ended = end_session(cx, id, LogoutCause { reason, initiator, hinted: None }).await?;
        live += usize::from(!ended.logins.is_empty());
    }
    // With no list, as for sessions of version 0.1, any application that knows the name may have them.
    if listed.is_empty() {
        cx.config
            .rps
            .values()
            .filter(|rp| rp.tokens.sub.is_none())
            .for_each(|rp| notify(cx, rp, subject, None));
    }
    let told = user_clients::withdraw_all(cx, subject).await;
    if let Err(error) = &told {
        let what = "a user is cut off, but their external tokens are not cleared away";
        cx.log(Level::Warn, &format!("{what}: {}", error.reason()));
    }
    Ok(UserEnded { sessions: live, are_pipes_told: told.is_ok() })
}

/// Tells each application of a session once that it has ended.
struct Notifier<'a> {
    cx: &'a Cx<'a>,
    id: Id,
    told: Vec<(&'a str, u32)>,
    frames: Vec<String>,
}

impl Notifier<'_> {
    fn tell(&mut self, participant: &Participant) {
        let (cx, sid) = (self.cx, Sid { session: self.id, ordinal: participant.ordinal });
        let rp = cx.config.rp(&participant.client_id);
        let Some(rp) = rp.filter(|rp| !self.told.contains(&(&rp.id, sid.ordinal))) else { return };
        self.told.push((&rp.id, sid.ordinal));
        notify(cx, rp, &participant.sub, Some(sid));
        if let Some(uri) = &rp.logout.frontchannel {
            self.frames.push(with_query(uri, &[("iss", cx.issuer()), ("sid", &sid.text())]));
        }
    }
}

/// Posts a logout token in the background, so that a slow application holds nobody up.
/// With no `sid`, it stands for all of the user's sessions.
fn notify(cx: &Cx, rp: &Rp, sub: &str, sid: Option<Sid>) {
    if let Some(remote) = &rp.logout.backchannel
        && let Err(error) = post(cx, rp, remote, sub, sid)
    {
        cx.log(Level::Warn, error.reason());
    }
}

fn post(cx: &Cx, rp: &Rp, remote: &RemoteUrl, sub: &str, sid: Option<Sid>) -> Result<()> {
    let Some(signer) = &rp.tokens.id_token_signer else {
        return Ok(());
    };
    let mut claims = Object::new();
    claims.set("iss", cx.issuer());
    claims.set("aud", &*rp.id);
    claims.set("sub", sub);
    claims.set_some("sid", sid.map(Sid::text));
    claims.set("iat", cx.now().secs());
    claims.set("exp", (cx.now() + LOGOUT_TOKEN_LIFETIME).secs());
    claims.set("jti", cx.new_id()?.text());
    // This, the `typ` and the lack of a nonce keep it from passing for an ID token (Back-Channel
    // Logout §2.4).
    claims.set("events", json!({oidc::LOGOUT_EVENT: {}}));
    let mut header = Object::new();
    header.set("typ", LOGOUT_TYPE);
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
