//! A request whose user has signed in, and that waits in a page for them to read something.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Purpose;
use crate::base::error::Result;
use crate::base::http::Params;
use crate::base::time::Timestamp;
use crate::login::request::{AuthorizationRequest, SavedRequest};
use crate::oauth::sessions::{Login, Session};
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// It vouches that the login was good enough for the request, so `prompt=login` is not asked twice.
#[derive(Serialize, Deserialize)]
pub struct Resumption {
    #[serde(rename = "intent")]
    pub saved: SavedRequest,
    /// The authenticator of that login, and when it was made.
    login: (String, Timestamp),
    /// Its user. `None` in a page of version 0.2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    subject: Option<String>,
}

impl Resumption {
    pub fn of(request: &AuthorizationRequest, login: &Login) -> Self {
        Self {
            saved: request.saved.clone(),
            login: (login.authenticator.clone(), login.at),
            subject: Some(login.subject.clone()),
        }
    }

    pub fn open(cx: &Cx, fields: &Params) -> Result<Self> {
        browser::open(cx, Purpose::Resumption, fields.get("resume"))
    }

    /// That login or a later one of the same user, if `session` has it.
    pub fn login<'s>(
        &self,
        cx: &Cx,
        request: &AuthorizationRequest,
        session: &'s Session,
    ) -> Option<&'s Login> {
        let (authenticator, at) = &self.login;
        session
            .login_by(authenticator)
            .filter(|login| self.subject.as_ref().is_none_or(|own| *own == login.subject))
            .filter(|login| login.at >= *at && login.is_fresh_at(request.rp, cx.now()))
    }
}
