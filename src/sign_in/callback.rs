//! The way back to the application: an authorization response (RFC 6749 §4.1.2).

use crate::config::{RedirectUri, Rp};
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::http::{Params, Response, with_query};
use crate::pages::{self, Page};

#[derive(Clone)]
pub struct Callback {
    uri: RedirectUri,
    form_post: bool,
    state: Option<String>,
    ui_locales: Option<String>,
}

impl Callback {
    /// An error from here has nowhere to go but a page.
    pub fn read(rp: &Rp, params: &Params) -> Result<Self> {
        params.reject_repeat("redirect_uri")?;
        let uri = rp.redirect_uri(params.require("redirect_uri")?).ok_or_else(|| {
            Code::InvalidRequest
                .with("redirect_uri is not registered for this client; it is compared exactly")
        })?;
        Ok(Self {
            uri,
            form_post: params.get("response_mode") == Some("form_post"),
            state: params.get("state").map(str::to_owned),
            ui_locales: params.get("ui_locales").map(str::to_owned),
        })
    }

    pub fn uri(&self) -> &str {
        self.uri.as_str()
    }

    pub fn send(&self, cx: &Cx, result: &[(&str, &str)]) -> Response {
        let mut fields = result.to_vec();
        fields.extend(self.state.as_deref().map(|state| ("state", state)));
        // RFC 9207.
        fields.push(("iss", cx.issuer()));
        if self.form_post {
            pages::form_post(&Page::new(cx, self.ui_locales.as_deref()), &self.uri, &fields)
        } else {
            Response::redirect(with_query(self.uri(), &fields))
        }
    }

    pub fn fail(&self, cx: &Cx, error: Error) -> Response {
        let fields = [("error", error.code.name()), ("error_description", &error.description())];
        self.send(cx, &fields).reporting(error)
    }
}
