//! The provider's own form, checked by a pipe.

use futures_util::future::join;

use super::flow::Flow;
use super::passkey;
use super::vouch::login;
use crate::base::encoding::Object;
use crate::base::error::{Code, Error, Result};
use crate::base::host::Level;
use crate::base::http::{Params, Response};
use crate::base::limits;
use crate::config::templates::as_subject;
use crate::config::{Authenticator, Password, Pipe};
use crate::login::pages::{self, Alert, SignInForm};
use crate::login::request::AuthorizationRequest;
use crate::login::throttle::{self, Guess, InFlight, Wait};
use crate::oauth::sessions::Login;
use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input, Verdict};
use crate::runtime::records;

/// The password form of one sign-in.
pub struct Form<'a> {
    cx: &'a Cx<'a>,
    request: &'a AuthorizationRequest<'a>,
    authenticator: &'a Authenticator,
    attempts: u32,
    username: &'a str,
}

/// What comes of posting the form.
pub enum Submitted {
    SignedIn(Box<Login>),
    /// The form again, with what was wrong.
    Again(Response),
}

enum Check {
    Right(Box<Login>),
    Wrong(Error),
    Throttled(Wait),
}

impl<'a> Form<'a> {
    pub fn new(
        cx: &'a Cx,
        request: &'a AuthorizationRequest,
        authenticator: &'a Authenticator,
        attempts: u32,
    ) -> Self {
        let username = request.intent.params.get("login_hint").unwrap_or_default();
        Self { cx, request, authenticator, attempts, username }
    }

    pub fn show(&self, alert: Option<Alert>) -> Result<Response> {
        let (flow, challenge) = Flow::seal(self.cx, self.request, self.attempts)?;
        let form = SignInForm {
            rp: self.request.rp,
            flow: &flow,
            passkey: passkey::offer(self.cx, self.request, challenge),
            authenticator: &self.authenticator.id,
            username: self.username,
            has_choice: self.request.first_choices().len() > 1,
            alert,
        };
        Ok(pages::sign_in(&self.request.page(self.cx), &form))
    }

    /// Checks the posted `fields`. Too many wrong passwords fail the whole sign-in.
    pub async fn submit(
        mut self,
        settings: &Password,
        in_flight: &InFlight,
        fields: &'a Params,
    ) -> Result<Submitted> {
        let (cx, request) = (self.cx, self.request);
        // Phones add a space after a completed word.
        self.username = fields.get("username").unwrap_or_default().trim();
        let Some(password) = fields.get("password").filter(|_| !self.username.is_empty()) else {
            return self.show(Some(Alert::MissingPassword)).map(Submitted::Again);
        };
        let (alert, error) = match self.check(settings, in_flight, password).await {
            Ok(Check::Right(login)) => {
                throttle::remember_browser(cx, &self.authenticator.id, self.username)?;
                return Ok(Submitted::SignedIn(login));
            }
            Ok(Check::Wrong(error)) if self.attempts + 1 >= settings.max_attempts => {
                return Err(Code::AccessDenied
                    .with("too many wrong passwords")
                    .caused_by(error.reason()));
            }
            Ok(Check::Wrong(error)) => {
                self.attempts += 1;
                (Alert::WrongPassword, error)
            }
            Ok(Check::Throttled(Wait(wait))) => {
                (Alert::Throttled(wait), Code::AccessDenied.with("throttled"))
            }
            // The form again, so that the user can simply retry.
            Err(error)
                if error.code == Code::TemporarilyUnavailable && !request.rp.redirect_on_error =>
            {
                (Alert::Unavailable, error)
            }
            Err(error) => return Err(error),
        };
        // Not the user name: people type passwords there.
        audit::denial(cx, Details::of(request.rp).authenticator(&self.authenticator.id), &error);
        Ok(Submitted::Again(self.show(Some(alert))?.reporting(error)))
    }

    async fn check(
        &self,
        settings: &Password,
        in_flight: &InFlight,
        password: &str,
    ) -> Result<Check> {
        let (cx, pipe) = (self.cx, &settings.pipe);
        let wrong = Code::AccessDenied.with("wrong user name or password");
        if self.username.len().max(password.len()) > limits::CREDENTIAL {
            return Ok(Check::Wrong(wrong.caused_by("the user name or password is over 1 KiB")));
        }
        let guess =
            match Guess::password(cx, in_flight, &self.authenticator.id, self.username, password)
                .await?
            {
                Ok(guess) => guess,
                Err(wait) => return Ok(Check::Throttled(wait)),
            };
        let input = Input::new(self.request.rp, &self.request.intent.params);
        let verdict =
            pipes::call(cx, pipe, input.with("username", self.username).with("password", password))
                .await;
        let login = match verdict {
            Ok(Verdict::Refusal(message)) => {
                guess.was_wrong(cx).await?;
                return Ok(Check::Wrong(pipes::refusal(pipe, wrong, &message)));
            }
            Ok(Verdict::Success(properties)) => self.login(pipe, properties),
            Err(outage) => Err(outage),
        };
        // The refund takes a round trip, in which what comes next can be fetched.
        let next = records::read_ahead(cx, || login.iter().flat_map(Login::keys).collect());
        let (refunded, fetched) = join(guess.refund(cx), next).await;
        if let Err(error) = refunded {
            cx.log(Level::Warn, error.reason());
        }
        fetched?;
        Ok(Check::Right(Box::new(login?)))
    }

    fn login(&self, pipe: &Pipe, mut properties: Object) -> Result<Login> {
        let subject = properties.remove("subject").as_ref().and_then(as_subject);
        let subject = subject
            .ok_or_else(|| pipes::outage(pipe, "its reply names no subject of up to 255 bytes"))?;
        login(self.cx, self.authenticator, &subject, Some(self.cx.now()), properties)
    }
}
