//! Audit events: one JSON line each in Envoy's log, at `info`.

use serde::Serialize;

use super::context::Cx;
use crate::base::error::Error;
use crate::base::host::Level;
use crate::base::id::Id;
use crate::config::Rp;

/// The kinds of event. `docs/observability.md` says when each is written.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    SignIn,
    Authorization,
    Denial,
    Token,
    Revocation,
    UserRevocation,
    Logout,
    Registration,
    Consent,
    FactorAdded,
    FactorRemoved,
}

/// What is known of an event. There is deliberately no place for a credential.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Details<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<&'a str>,
    /// What a self-registered client calls itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect_uri: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub app_tag: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sid: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authenticator: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub amr: &'a [String],
    /// The type of a second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factor: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant_type: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'a str>,
}

impl<'a> Details<'a> {
    /// The details of an event at this application.
    pub fn of(rp: &'a Rp) -> Self {
        let client_name =
            rp.self_registered.as_ref().map(|_| &*rp.name).filter(|name| !name.is_empty());
        Self { client_id: Some(&rp.id), client_name, app_tag: &rp.app_tag, ..Self::default() }
    }

    pub fn user(mut self, subject: &'a str, sid: Option<Id>) -> Self {
        self.subject = Some(subject);
        self.sid = sid;
        self
    }

    pub fn authenticator(mut self, id: &'a str) -> Self {
        self.authenticator = Some(id);
        self
    }

    pub fn reason(mut self, reason: &'a str) -> Self {
        self.reason = Some(reason);
        self
    }
}

#[derive(Serialize)]
struct Line<'a> {
    event: Event,
    issuer: &'a str,
    request_id: &'a str,
    remote_address: Option<std::net::IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    guard: Option<&'a str>,
    #[serde(flatten)]
    details: Details<'a>,
}

/// Writes one event, unless Envoy's log level would drop it.
pub fn record(cx: &Cx, event: Event, details: Details) {
    if !cx.host.logs(Level::Info) {
        return;
    }
    let line = Line {
        event,
        issuer: cx.issuer(),
        request_id: cx.request_id(),
        remote_address: cx.remote_address(),
        guard: cx.guard.map(|guard| &*guard.name),
        details,
    };
    if let Ok(json) = serde_json::to_string(&line) {
        cx.host.log(Level::Info, &["audit ", &json].concat());
    }
}

/// Writes a `denial`, with the code and the cause of `error`.
pub fn denial<'a>(cx: &Cx, mut details: Details<'a>, error: &'a Error) {
    details.error = Some(error.code.name());
    record(cx, Event::Denial, details.reason(error.reason()));
}
