//! What templates can read.

use serde_json::Value;

use super::{State, walk};
use crate::codec::{Members, Object};
use crate::config::Rp;
use crate::context::Cx;
use crate::http::Params;
use crate::id::Sid;
use crate::pipes::{parameter, visible_header};

pub struct Facts<'a> {
    pub rp: &'a Rp,
    pub subject: &'a str,
    pub sid: Option<Sid>,
    pub state: &'a State,
    /// As [`capture`] makes it.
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

#[derive(Clone, Debug, PartialEq)]
pub enum RequestField {
    Parameter(String),
    Header(String),
    RemoteAddress,
}

impl Source {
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
            Self::AppTag(path) => walk(&facts.rp.app_tag.as_slice().into(), path)?.clone(),
            Self::Subject => facts.subject.into(),
            Self::SessionId => facts.sid?.text().into(),
            Self::ClientId => facts.rp.id.as_str().into(),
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

/// The parts of a request that `rp`'s templates read. A grant keeps these, and no more of it.
pub fn capture(cx: &Cx, rp: &Rp, params: &Params) -> Object {
    let mut captured = Object::new();
    for field in &rp.tokens.request_fields {
        let value = match field {
            RequestField::Parameter(name) => parameter(&params.without_credentials(), name),
            RequestField::Header(name) => visible_header(cx.request, name).map(Value::from),
            RequestField::RemoteAddress => cx.remote_address().map(|ip| ip.to_string().into()),
        };
        captured.set_some(&field.key(), value);
    }
    captured
}
