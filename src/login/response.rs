//! The way back to the application: an authorization response (RFC 6749 §4.1.2).

use super::pages::{self, Page};
use crate::base::error::{Code, Error, Result};
use crate::base::http::{Params, Response, encode_form, with_query};
use crate::config::{RedirectUri, Rp};
use crate::runtime::context::Cx;

/// Where and how the application wants its answer. It is made only from a registered URI.
#[derive(Clone)]
pub struct Callback {
    uri: RedirectUri,
    mode: ResponseMode,
    state: Option<String>,
}

/// Where the response's parameters go.
#[derive(Clone, Copy)]
pub enum ResponseMode {
    Query,
    Fragment,
    FormPost,
}

impl ResponseMode {
    pub fn read(params: &Params) -> Result<Self> {
        match params.get("response_mode") {
            None | Some("query") => Ok(Self::Query),
            Some("fragment") => Ok(Self::Fragment),
            Some("form_post") => Ok(Self::FormPost),
            Some(_) => {
                Err(Code::InvalidRequest.with("response_mode must be query, fragment or form_post"))
            }
        }
    }
}

impl Callback {
    /// An error from here has nowhere to go but a page.
    pub fn read(rp: &Rp, params: &Params) -> Result<Self> {
        // Redirecting to an unchecked URI would give away the code, and make the provider an open
        // redirector (RFC 6749 §3.1.2.4, §10.15).
        params.reject_repeat("redirect_uri")?;
        let uri = rp.redirect_uri(params.require("redirect_uri")?).ok_or_else(|| {
            Code::InvalidRequest.with(match rp.self_registered {
                None => "redirect_uri is not registered for this client; it is compared exactly",
                Some(_) => {
                    "redirect_uri is not among this client's, or the operator does not allow it"
                }
            })
        })?;
        Ok(Self {
            uri,
            // A bad mode is an error too, which has to be sent somehow.
            mode: ResponseMode::read(params).unwrap_or(ResponseMode::Query),
            state: params.get("state").map(str::to_owned),
        })
    }

    pub fn uri(&self) -> &str {
        self.uri.as_str()
    }

    /// Sends the browser back with `result`, the request's `state`, and `iss`.
    pub fn send(&self, cx: &Cx, page: &Page, result: &[(&str, &str)]) -> Response {
        let mut fields = result.to_vec();
        fields.extend(self.state.as_deref().map(|state| ("state", state)));
        // So that a client of several providers knows which has answered (RFC 9207 §2).
        fields.push(("iss", cx.issuer()));
        match self.mode {
            ResponseMode::Query => Response::redirect(with_query(self.uri(), &fields)),
            // A registered URI has no fragment of its own.
            ResponseMode::Fragment => {
                Response::redirect([self.uri(), "#", &encode_form(&fields)].concat())
            }
            ResponseMode::FormPost => pages::form_post(page, &self.uri, &fields),
        }
    }

    /// Sends the browser back with an error (RFC 6749 §4.1.2.1).
    pub fn fail(&self, cx: &Cx, page: &Page, error: Error) -> Response {
        let fields = [("error", error.code.name()), ("error_description", &error.description())];
        self.send(cx, page, &fields).reporting(error)
    }
}
