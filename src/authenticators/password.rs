//! The provider's own form, checked by a pipe.

use super::{choices, login, seal_flow};
use crate::audit::Details;
use crate::claims::as_subject;
use crate::config::{Authenticator, Password};
use crate::context::Cx;
use crate::error::{Code, Error, Result};
use crate::host::Level;
use crate::http::{Params, Response};
use crate::limits;
use crate::pages::{self, Alert, SignInForm};
use crate::pipes::{Input, Verdict};
use crate::sessions::Login;
use crate::sign_in::{self, AuthorizationRequest};
use crate::throttle::{self, Guess, Wait};

pub struct Form<'a> {
    cx: &'a Cx<'a>,
    request: &'a AuthorizationRequest<'a>,
    authenticator: &'a Authenticator,
    attempts: u32,
    username: &'a str,
}

enum Check {
    Right(Login),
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
        let form = SignInForm {
            rp: self.request.rp,
            flow: &seal_flow(self.cx, self.request, self.attempts)?,
            authenticator: &self.authenticator.id,
            username: self.username,
            has_choice: choices(self.request).len() > 1,
            alert,
        };
        Ok(pages::sign_in(&self.request.page(self.cx), &form))
    }

    pub async fn submit(mut self, settings: &Password, fields: &'a Params) -> Result<Response> {
        let (cx, request) = (self.cx, self.request);
        // Phones add a space after a completed word.
        self.username = fields.get("username").unwrap_or_default().trim();
        let Some(password) = fields.get("password").filter(|_| !self.username.is_empty()) else {
            return self.show(Some(Alert::MissingPassword));
        };
        let (alert, error) = match self.check(settings, password).await {
            Ok(Check::Right(login)) => {
                let response = sign_in::signed_in(cx, request, login).await;
                throttle::remember_browser(cx, &self.authenticator.id, self.username)?;
                return response;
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
        cx.audit_denial(Details::of(request.rp).authenticator(&self.authenticator.id), &error);
        Ok(self.show(Some(alert))?.reporting(error))
    }

    async fn check(&self, settings: &Password, password: &str) -> Result<Check> {
        let (cx, pipe) = (self.cx, &settings.pipe);
        let wrong = Code::AccessDenied.with("wrong user name or password");
        if self.username.len().max(password.len()) > limits::CREDENTIAL {
            return Ok(Check::Wrong(wrong.caused_by("the user name or password is over 1 KiB")));
        }
        let guess =
            match Guess::password(cx, &self.authenticator.id, self.username, password).await? {
                Ok(guess) => guess,
                Err(wait) => return Ok(Check::Throttled(wait)),
            };
        let input = Input::new(self.request.rp, &self.request.intent.params);
        let verdict =
            pipe.call(cx, input.with("username", self.username).with("password", password)).await;
        let properties = match verdict {
            Ok(Verdict::Refusal(message)) => {
                guess.was_wrong(cx).await?;
                return Ok(Check::Wrong(pipe.refusal(wrong, &message)));
            }
            Ok(Verdict::Success(properties)) => Ok(properties),
            Err(outage) => Err(outage),
        };
        if let Err(error) = guess.refund(cx).await {
            cx.log(Level::Warn, error.reason());
        }
        let mut properties = properties?;
        let subject = properties.remove("subject").as_ref().and_then(as_subject);
        let subject =
            subject.ok_or_else(|| pipe.outage("it returned no subject of up to 255 bytes"))?;
        login(cx, self.authenticator, &subject, Some(cx.now()), properties).map(Check::Right)
    }
}
