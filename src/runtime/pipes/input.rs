//! The flat object that a pipe is sent.
//!
//! Each source has names of its own, so that nothing a caller sends can pose as state, and no state
//! can pose as the request.

use serde_json::Value;

use crate::base::encoding::{Members, Object, one_or_many};
use crate::base::http::{Params, Request};
use crate::config::Rp;
use crate::config::templates::{GlobalState, RequestField};
use crate::runtime::browser::cookies::is_own_cookie;
use crate::runtime::context::Cx;

/// These go under their own names, which state never takes, whether they were sent or not.
const STANDARD_PARAMETERS: [&str; 21] = [
    "acr_values",
    "claims",
    "claims_locales",
    "client_id",
    "code_challenge",
    "code_challenge_method",
    "display",
    "dpop_jkt",
    "grant_type",
    "id_token_hint",
    "login_hint",
    "max_age",
    "nonce",
    "prompt",
    "redirect_uri",
    "resource",
    "response_mode",
    "response_type",
    "scope",
    "state",
    "ui_locales",
];
const OTHER_NAMES: [&str; 3] = ["app_tag", "remoteAddress", "subject"];
const PREFIXES: [&str; 3] = ["exports.", "headers.", "request."];
const CREDENTIAL_HEADERS: [&str; 3] = ["authorization", "dpop", "proxy-authorization"];
/// The provider sets or checks these itself whenever it asks about a grant again.
const GRANT_PARAMETERS: [&str; 3] = ["grant_type", "resource", "scope"];

/// What one call of a pipe is about. The request's headers and address are added when it is sent.
pub struct Input<'a> {
    rp: &'a Rp,
    params: &'a Params,
    subject: Option<&'a str>,
    state: Option<&'a GlobalState>,
    original: Option<&'a Object>,
    extra: Object,
}

impl<'a> Input<'a> {
    pub fn new(rp: &'a Rp, params: &'a Params) -> Self {
        Self { rp, params, subject: None, state: None, original: None, extra: Object::new() }
    }

    /// Adds the user, and the global state so far.
    pub fn user(self, subject: &'a str, state: &'a GlobalState) -> Self {
        Self { subject: Some(subject), ..self.state(state) }
    }

    /// Adds the global state alone.
    pub fn state(self, state: &'a GlobalState) -> Self {
        Self { state: Some(state), ..self }
    }

    /// For a call about an earlier authorization, of which a grant has kept `original`. Claims are
    /// filled from that, so it takes the place of whatever templates read of the present request.
    pub fn about(self, original: Option<&'a Object>) -> Self {
        Self { original, ..self }
    }

    /// Adds what this kind of pipe also gets.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.extra.set(name, value);
        self
    }

    pub(super) fn flatten(self, cx: &Cx) -> Object {
        let mut flat = Object::new();
        let params = self.params.without_credentials();
        for (name, _) in params.iter() {
            let field = RequestField::Parameter(name.to_owned()).key();
            flat.set_some(member_name(&field), parameter(&params, name));
        }
        for (name, _) in &cx.request.headers {
            flat.set_some(
                &RequestField::Header(name.clone()).key(),
                visible_header(cx.request, name),
            );
        }
        flat.set_some("remoteAddress", cx.remote_address().map(|ip| ip.to_string()));
        if let Some(original) = self.original {
            for field in self.rp.tokens.request_fields.iter().map(RequestField::key) {
                if !GRANT_PARAMETERS.contains(&member_name(&field)) {
                    flat.remove(member_name(&field));
                }
            }
            for (field, value) in original {
                if member_name(field) != "grant_type" {
                    flat.set(member_name(field), value.clone());
                }
            }
        }
        // After the parameters, so that the pipe sees the client that was checked.
        flat.set("client_id", &*self.rp.id);
        flat.set("app_tag", self.rp.app_tag.as_slice());
        flat.extend(self.extra);
        flat.set_some("subject", self.subject);
        if let Some(state) = self.state {
            for (name, value) in state.merged() {
                // An upstream's claim called `subject` or `scope` must not pose as the provider's
                // word.
                let taken = is_reserved(&name) || flat.contains_key(&name);
                flat.insert(if taken { format!("exports.{name}") } else { name }, value);
            }
        }
        flat
    }
}

/// The name in a pipe's input of the field with this [`RequestField::key`].
fn member_name(field: &str) -> &str {
    field.strip_prefix("request.").filter(|name| is_standard(name)).unwrap_or(field)
}

/// Whether OAuth or OpenID Connect defines this parameter. Any other is between client and pipes.
pub fn is_standard(name: &str) -> bool {
    STANDARD_PARAMETERS.contains(&name)
}

fn is_reserved(name: &str) -> bool {
    is_standard(name)
        || OTHER_NAMES.contains(&name)
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

/// A string, or an array for a repeated `resource`.
pub fn parameter(params: &Params, name: &str) -> Option<Value> {
    one_or_many(&params.all(name).collect::<Vec<_>>())
}

/// A header as pipes and templates see it: without credentials, or the provider's cookies.
pub fn visible_header(request: &Request, name: &str) -> Option<String> {
    let (values, separator): (Vec<_>, _) = match name {
        _ if CREDENTIAL_HEADERS.contains(&name) => return None,
        "cookie" => (request.cookies().filter(|cookie| !is_own_cookie(cookie)).collect(), "; "),
        _ => (request.headers_named(name).collect(), ", "),
    };
    (!values.is_empty()).then(|| values.join(separator))
}
