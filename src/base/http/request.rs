//! A request for one of the provider's endpoints.

use super::params::Params;
use super::response::FORM;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::limits;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    Get,
    Head,
    Post,
    Options,
    #[default]
    Other,
}

impl Method {
    pub fn parse(name: &[u8]) -> Self {
        match name {
            b"GET" => Self::Get,
            b"HEAD" => Self::Head,
            b"POST" => Self::Post,
            b"OPTIONS" => Self::Options,
            _ => Self::Other,
        }
    }
}

/// What the core knows of a request. Header bytes that are not UTF-8 have been replaced.
#[derive(Clone, Default)]
pub struct Request {
    pub method: Method,
    pub query: Vec<u8>,
    /// Lower-case names, with `host` for the authority and no pseudo-headers.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    /// From all of a request's headers, `:method`, `:authority` and `:path` among them.
    pub fn from_head(head: Vec<(String, Vec<u8>)>) -> Self {
        let mut request = Self { headers: Vec::with_capacity(head.len()), ..Self::default() };
        for (name, value) in head {
            match name.as_str() {
                ":method" => request.method = Method::parse(&value),
                ":path" => {
                    let query = value.splitn(2, |&byte| byte == b'?').nth(1);
                    request.query = query.unwrap_or_default().to_vec();
                }
                ":authority" => request.headers.push(("host".to_owned(), text(value))),
                _ if name.starts_with(':') => {}
                _ => request.headers.push((name, text(value))),
            }
        }
        request
    }

    /// The first value. Where a repeat would matter, use [`Request::headers_named`].
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(own, _)| own == name);
        found.map(|(_, value)| &**value)
    }

    pub fn headers_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let named = self.headers.iter().filter(move |(own, _)| own == name);
        named.map(|(_, value)| &**value)
    }

    /// Each as `name=value`.
    pub fn cookies(&self) -> impl Iterator<Item = &str> {
        self.headers_named("cookie").flat_map(|header| header.split(';')).map(str::trim)
    }

    /// The whole `Authorization` header.
    pub fn authorization_header(&self) -> Result<Option<&str>> {
        let mut headers = self.headers_named("authorization");
        let first = headers.next();
        // It is no list, so servers differ on which of two counts (RFC 9110 §5.3).
        ensure(headers.next().is_none(), Code::InvalidRequest, "send one Authorization header")?;
        Ok(first)
    }

    /// The credentials of the `Authorization` header, if it uses `scheme`. Only spaces may follow a
    /// scheme (RFC 9110 §11.4), but many servers split at a tab too.
    pub fn authorization(&self, scheme: &str) -> Result<Option<&str>> {
        let parts = self.authorization_header()?.and_then(|value| value.split_once([' ', '\t']));
        let matching = parts.filter(|(own, _)| own.eq_ignore_ascii_case(scheme));
        Ok(matching.map(|(_, credentials)| credentials.trim()))
    }

    /// The parameters of a POST's body, or else of the query. Repeats are still among them.
    pub fn raw_params(&self) -> Result<Params> {
        if self.method != Method::Post {
            ensure(
                self.query.len() <= limits::BODY,
                Code::InvalidRequest,
                "the query is longer than 64 KiB",
            )?;
            return Params::parse(&self.query);
        }
        ensure(
            self.body.is_empty() || self.has_form(),
            Code::InvalidRequest,
            "the body must have Content-Type: application/x-www-form-urlencoded",
        )?;
        Params::parse(&self.body)
    }

    /// As [`Request::raw_params`], but a repeated parameter is an error.
    pub fn params(&self) -> Result<Params> {
        let params = self.raw_params()?;
        params.reject_repeats()?;
        Ok(params)
    }

    pub fn has_form(&self) -> bool {
        let content_type = self.header("content-type").unwrap_or_default();
        let (media_type, _) = content_type.split_once(';').unwrap_or((content_type, ""));
        media_type.trim().eq_ignore_ascii_case(FORM)
    }
}

pub fn body_too_large() -> Error {
    Code::InvalidRequest.with("the request body is larger than 64 KiB").with_status(413)
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}
