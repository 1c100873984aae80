//! What templates can read.

use serde_json::Value;

use super::path::walk;
use super::state::GlobalState;
use crate::base::encoding::Object;
use crate::base::id::Sid;

/// What a claim map is filled from: one user at one application.
pub struct Facts<'a> {
    pub client_id: &'a str,
    pub app_tag: &'a [String],
    pub subject: &'a str,
    pub sid: Option<Sid>,
    pub state: &'a GlobalState,
    /// The parts of the request that some template reads, by [`RequestField::key`].
    pub request: &'a Object,
}

/// What one placeholder reads.
#[derive(Debug, PartialEq)]
pub enum Source {
    Item(Vec<String>),
    Exports(Vec<String>),
    Request(RequestField),
    AppTag(Vec<String>),
    Subject,
    SessionId,
    ClientId,
}

/// A part of a request that a template reads.
#[derive(Clone, Debug, PartialEq)]
pub enum RequestField {
    Parameter(String),
    Header(String),
    RemoteAddress,
}

impl Source {
    /// `None` if `path` names nothing that a template can read.
    pub fn new(path: &[String]) -> Option<Self> {
        let rest = || path.iter().skip(1).cloned().collect();
        let segments: Vec<&str> = path.iter().map(String::as_str).collect();
        Some(match *segments.as_slice() {
            ["item", ..] => Self::Item(rest()),
            ["exports", ..] => Self::Exports(rest()),
            ["app_tag", ..] => Self::AppTag(rest()),
            ["subject"] => Self::Subject,
            ["session", "id"] => Self::SessionId,
            ["client_id"] | ["request", "client_id"] => Self::ClientId,
            ["request", "remoteAddress"] => Self::Request(RequestField::RemoteAddress),
            ["request", "headers", name] => {
                Self::Request(RequestField::Header(name.to_lowercase()))
            }
            ["request", name] if name != "headers" => {
                Self::Request(RequestField::Parameter(name.to_owned()))
            }
            _ => return None,
        })
    }

    /// `None` if the value is missing or `null`.
    pub fn read(&self, facts: &Facts) -> Option<Value> {
        let state = facts.state;
        let value = match self {
            Self::Item(path) => match path.split_first() {
                Some((name, rest)) => walk(state.item.get(name)?, rest)?.clone(),
                None => state.item.clone().into(),
            },
            Self::Exports(path) => match path.split_first() {
                Some((name, rest)) => walk(state.get(name)?, rest)?.clone(),
                None => state.merged().into(),
            },
            Self::Request(field) => facts.request.get(&field.key())?.clone(),
            Self::AppTag(path) => walk(&facts.app_tag.into(), path)?.clone(),
            Self::Subject => facts.subject.into(),
            Self::SessionId => facts.sid?.text().into(),
            Self::ClientId => facts.client_id.into(),
        };
        (!value.is_null()).then_some(value)
    }
}

impl RequestField {
    /// Its name in a pipe's input, which keeps parameters from posing as headers.
    pub fn key(&self) -> String {
        match self {
            Self::Parameter(name) => format!("request.{name}"),
            Self::Header(name) => format!("headers.{name}"),
            Self::RemoteAddress => "remoteAddress".to_owned(),
        }
    }
}
