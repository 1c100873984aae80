//! What a type of authenticator does at each step of a sign-in.

use super::upstream::PendingRedirect;
use crate::base::error::{Code, Error, Result};
use crate::base::host::LocalFuture;
use crate::base::http::{Params, Response};
use crate::base::id::Id;
use crate::config::Authenticator;
use crate::login::request::AuthorizationRequest;
use crate::login::throttle::InFlight;
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;

/// One sign-in at one authenticator.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub cx: &'a Cx<'a>,
    pub request: &'a AuthorizationRequest<'a>,
    pub by: &'a Authenticator,
    /// Wrong passwords so far. Each page passes the count on.
    pub failures: u32,
}

/// A page that has been posted to the login endpoint.
#[derive(Clone, Copy)]
pub struct Submission<'a> {
    pub fields: &'a Params,
    /// What the page had for a passkey to sign.
    pub challenge: Option<Id>,
    /// The guesses that this worker is checking, at any authenticator.
    pub guesses: &'a InFlight,
}

/// How far a step has taken a sign-in.
pub enum Progress {
    /// The user has proved who they are. Second factors, sessions and consent are the caller's job.
    Authenticated(Box<Login>),
    /// A page or a redirect, with which it goes on.
    Respond(Response),
}

/// The steps of one type of authenticator. An error ends the whole sign-in.
pub trait Authenticate {
    /// The first step: its page, or the redirect to its upstream.
    fn begin<'a>(&'a self, attempt: Attempt<'a>) -> LocalFuture<'a, Result<Response>>;

    /// Takes a posted page that names this authenticator. By default, the user has only chosen it.
    fn submit<'a>(
        &'a self,
        attempt: Attempt<'a>,
        _: Submission<'a>,
    ) -> LocalFuture<'a, Result<Progress>> {
        Box::pin(async move { self.begin(attempt).await.map(Progress::Respond) })
    }

    /// Takes the `answer` with which its upstream has sent the browser back.
    fn callback<'a>(
        &'a self,
        _: Attempt<'a>,
        _: &'a PendingRedirect,
        _answer: &'a Params,
    ) -> LocalFuture<'a, Result<Progress>> {
        Box::pin(async { Err(no_longer_on_offer()) })
    }

    /// Whether [`Authenticate::begin`] can end with no page shown, as `prompt=none` demands.
    fn can_be_silent(&self) -> bool {
        false
    }
}

impl From<Login> for Progress {
    fn from(login: Login) -> Self {
        Self::Authenticated(Box::new(login))
    }
}

/// The request names an authenticator that its application's users may not choose.
pub fn not_on_offer() -> Error {
    Code::InvalidRequest.with("that authenticator is not on offer")
}

/// The same, where they could when the browser left for the upstream.
pub fn no_longer_on_offer() -> Error {
    Code::InvalidRequest.with("that authenticator is no longer on offer")
}
