//! The provider's answers.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::json;

use crate::base::encoding::to_json;
use crate::base::error::{Code, Error};

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";
pub const HTML: &str = "text/html; charset=utf-8";

/// An answer that the filter sends itself, with no upstream.
pub struct Response {
    pub status: u16,
    pub headers: Vec<(&'static str, Cow<'static, str>)>,
    pub body: Vec<u8>,
    /// The failure that this response reports, in whatever form, for metrics and the log.
    pub error: Option<Box<Error>>,
}

impl Response {
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::with_capacity(4), body: Vec::new(), error: None }
    }

    /// For one caller's eyes (RFC 6749 §5.1).
    pub fn private(status: u16) -> Self {
        Self::new(status).header("cache-control", "no-store")
    }

    /// A JSON answer that no cache may keep.
    pub fn json(status: u16, body: &impl Serialize) -> Self {
        Self::private(status).content(JSON, to_json(body))
    }

    /// RFC 6749 §5.2.
    pub fn json_error(error: Error) -> Self {
        let body = json!({"error": error.code.name(), "error_description": error.description()});
        let response = Self::json(error.status, &body);
        let may_pass = error.code == Code::TemporarilyUnavailable;
        if may_pass { response.header("retry-after", "1") } else { response }.reporting(error)
    }

    /// A 405 as JSON. `allow` lists the methods that would do.
    pub fn wrong_method(allow: &'static str) -> Self {
        Self::json_error(wrong_method(allow)).header("allow", allow)
    }

    /// Always 303, so that a browser never posts a password on (RFC 9700 §4.12).
    pub fn redirect(location: String) -> Self {
        // The URL that is left may have a code or a `state` in it (RFC 9700 §4.2.4).
        Self::private(303).header("location", location).header("referrer-policy", "no-referrer")
    }

    /// Where a redirect leads.
    pub fn location(&self) -> Option<&str> {
        self.headers.iter().find(|(name, _)| *name == "location").map(|(_, value)| &**value)
    }

    pub fn header(mut self, name: &'static str, value: impl Into<Cow<'static, str>>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn content(mut self, content_type: &'static str, body: Vec<u8>) -> Self {
        self.body = body;
        self.header("content-type", content_type)
    }

    /// Notes the failure that this response stands for. It changes nothing that is sent.
    pub fn reporting(mut self, error: Error) -> Self {
        self.error = Some(Box::new(error));
        self
    }
}

/// The error for a method that is not among `allow`.
pub fn wrong_method(allow: &str) -> Error {
    Code::InvalidRequest.with(format!("the method must be one of {allow}")).with_status(405)
}
