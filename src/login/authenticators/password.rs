//! The provider's own form, checked by a pipe.

use std::rc::Rc;

use futures_util::future::join;

use super::flow::{Flow, passkey_offer};
use super::interface::{Attempt, Authenticate, Progress, Submission};
use super::user::login;
use crate::base::encoding::Object;
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Error, Result};
use crate::base::host::{Level, LocalFuture};
use crate::base::http::{Params, Response};
use crate::base::limits;
use crate::config::schema::{Count, Node, Setting, Text, Variant, settings};
use crate::config::templates::as_subject;
use crate::config::{
    Authenticator, AuthenticatorType, CommonSettings, Interaction, Mechanism, Pipe, Pipes,
};
use crate::login::pages::{self, Alert, SignInForm};
use crate::login::request::AuthorizationRequest;
use crate::login::throttle::{self, Guess, InFlight, Wait};
use crate::oauth::sessions::Login;
use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input, PipeReply};

settings! {
    /// An authenticator of `type: password`.
    PasswordSettings + common: CommonSettings {
        /// Checks the user name and password.
        pipe_id: Text, required;
        /// Wrong passwords before the sign-in fails.
        max_attempts: Count<1> = "5";
    }
}

/// The provider's own form, whose input a pipe checks.
pub struct Password {
    pub pipe: Rc<Pipe>,
    pub max_attempts: u32,
}

impl Password {
    pub const TYPE: AuthenticatorType = AuthenticatorType {
        settings: Variant {
            tag: "password",
            shape: PasswordSettings::SHAPE,
            doc: "The provider's own form, checked by a pipe.",
        },
        interaction: Interaction::Password,
        endpoints: &[],
        read: |node, pipes| Some(Box::new(Self::read(&node.cast(), pipes)?)),
    };

    fn read(node: &Node<PasswordSettings>, pipes: &Pipes) -> Option<Self> {
        Some(Self {
            pipe: pipes.named(&node.pipe_id())?,
            max_attempts: node.max_attempts().count(),
        })
    }
}

impl Mechanism for Password {
    fn pipe(&self) -> Option<&Pipe> {
        Some(&self.pipe)
    }
}

impl Authenticate for Password {
    fn begin<'a>(&'a self, attempt: Attempt<'a>) -> LocalFuture<'a, Result<Response>> {
        Box::pin(async move { PasswordForm::new(attempt).show(None) })
    }

    fn submit<'a>(
        &'a self,
        attempt: Attempt<'a>,
        page: Submission<'a>,
    ) -> LocalFuture<'a, Result<Progress>> {
        let form = PasswordForm::new(attempt);
        if page.fields.has("password_for") {
            Box::pin(form.submit(self, page.guesses, page.fields))
        } else {
            Box::pin(async move { form.show(None).map(Progress::Respond) })
        }
    }
}

/// The password form of one sign-in.
pub struct PasswordForm<'a> {
    cx: &'a Cx<'a>,
    request: &'a AuthorizationRequest<'a>,
    authenticator: &'a Authenticator,
    failures: u32,
    username: &'a str,
}

/// Why a password is not accepted.
enum PasswordError {
    Wrong(Error),
    Throttled(Wait),
}

impl<'a> PasswordForm<'a> {
    pub fn new(Attempt { cx, request, by, failures }: Attempt<'a>) -> Self {
        let username = request.saved.params.get("login_hint").unwrap_or_default();
        Self { cx, request, authenticator: by, failures, username }
    }

    pub fn show(&self, alert: Option<Alert>) -> Result<Response> {
        let (flow, challenge) = Flow::seal(self.cx, self.request, self.failures)?;
        let form = SignInForm {
            rp: self.request.rp,
            flow: &flow,
            passkey: passkey_offer(self.cx, self.request, challenge),
            authenticator: &self.authenticator.id,
            username: self.username,
            has_choice: self.request.first_choices().len() > 1,
            alert,
        };
        Ok(pages::sign_in(&self.request.page(self.cx), &form))
    }

    /// Checks the posted `fields`. Too many wrong passwords fail the whole sign-in.
    async fn submit(
        mut self,
        settings: &Password,
        in_flight: &InFlight,
        fields: &'a Params,
    ) -> Result<Progress> {
        let (cx, request) = (self.cx, self.request);
        // Phones add a space after a completed word.
        self.username = fields.get("username").unwrap_or_default().trim();
        let Some(password) = fields.get("password").filter(|_| !self.username.is_empty()) else {
            return self.show(Some(Alert::MissingPassword)).map(Progress::Respond);
        };
        let (alert, error) = match self.check(settings, in_flight, password).await {
            Ok(login) => {
                throttle::remember_browser(cx, &self.authenticator.id, self.username)?;
                return Ok(login.into());
            }
            Err(Refused(PasswordError::Wrong(error)))
                if self.failures + 1 >= settings.max_attempts =>
            {
                return Err(Code::AccessDenied
                    .with("too many wrong passwords")
                    .caused_by(error.reason()));
            }
            Err(Refused(PasswordError::Wrong(error))) => {
                self.failures += 1;
                (Alert::WrongPassword, error)
            }
            Err(Refused(PasswordError::Throttled(Wait(wait)))) => {
                (Alert::Throttled(wait), Code::AccessDenied.with("throttled"))
            }
            // The form again, so that the user can simply retry.
            Err(Failed(error))
                if error.code == Code::TemporarilyUnavailable && !request.rp.redirect_on_error =>
            {
                (Alert::Unavailable, error)
            }
            Err(Failed(error)) => return Err(error),
        };
        // Not the user name: people type passwords there.
        audit::denial(cx, Details::of(request.rp).authenticator(&self.authenticator.id), &error);
        Ok(Progress::Respond(self.show(Some(alert))?.reporting(error)))
    }

    async fn check(
        &self,
        settings: &Password,
        in_flight: &InFlight,
        password: &str,
    ) -> Result<Login, CheckError<PasswordError>> {
        let (cx, pipe) = (self.cx, &settings.pipe);
        // One answer for an unknown user and a wrong password, so that no one learns who exists.
        let wrong = Code::AccessDenied.with("wrong user name or password");
        // Hashing a long password could tie the pipe up.
        if self.username.len().max(password.len()) > limits::CREDENTIAL {
            let error = wrong.caused_by("the user name or password is over 1 KiB");
            return Err(Refused(PasswordError::Wrong(error)));
        }
        let guess = Guess::password(cx, in_flight, &self.authenticator.id, self.username, password);
        let guess = guess.await.map_err(|error| error.map(PasswordError::Throttled))?;
        let input = Input::new(self.request.rp, &self.request.saved.params);
        let verdict =
            pipes::call(cx, pipe, input.with("username", self.username).with("password", password))
                .await;
        let login = match verdict {
            Ok(PipeReply::Refusal(message)) => {
                guess.was_wrong(cx).await?;
                return Err(Refused(PasswordError::Wrong(pipes::refusal(pipe, wrong, &message))));
            }
            Ok(PipeReply::Success(properties)) => self.login(pipe, properties),
            Err(outage) => Err(outage),
        };
        // The refund takes a round trip, in which what comes next can be fetched.
        let next = cx.store().prefetch(|| login.iter().flat_map(Login::keys).collect());
        let (refunded, fetched) = join(guess.refund(cx), next).await;
        if let Err(error) = refunded {
            cx.log(Level::Warn, error.reason());
        }
        fetched?;
        Ok(login?)
    }

    fn login(&self, pipe: &Pipe, mut properties: Object) -> Result<Login> {
        let subject = properties.remove("subject").as_ref().and_then(as_subject);
        let subject = subject
            .ok_or_else(|| pipes::outage(pipe, "its reply names no subject of up to 255 bytes"))?;
        login(self.cx, self.authenticator, &subject, Some(self.cx.now()), properties)
    }
}
