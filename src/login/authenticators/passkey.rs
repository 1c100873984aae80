//! Signing in with a passkey alone.

use super::flow::{Flow, passkey_offer};
use super::interface::{Attempt, Authenticate, Progress, Submission, not_on_offer};
use super::password::PasswordForm;
use super::user::{login_as, not_signed_in};
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Result};
use crate::base::host::LocalFuture;
use crate::base::http::Response;
use crate::base::id::Id;
use crate::config::schema::{List, Node, Setting, Text, Variant, settings};
use crate::config::{
    Authenticator, AuthenticatorSettings, AuthenticatorType, CheckContext, CommonSettings,
    Interaction, Mechanism,
};
use crate::login::factors::passkeys::PasskeyResponse;
use crate::login::factors::{EnrolledFactors, FactorError, origin};
use crate::login::pages::{self, Alert};
use crate::oauth::sessions::Login;
use crate::runtime::audit::{self, Details};

settings! {
    /// An authenticator of `type: passkey`.
    PasskeySettings + common: CommonSettings {
        /// The authenticators whose users may use it. By default, those of type password.
        users_of: List<Text>;
    }
}

/// Signing in with a passkey alone.
pub struct PasskeySignIn {
    /// The ids of the authenticators whose users may. Empty for those of type `password`.
    users_of: Vec<String>,
}

impl PasskeySignIn {
    pub const TYPE: AuthenticatorType = AuthenticatorType {
        settings: Variant {
            tag: "passkey",
            shape: PasskeySettings::SHAPE,
            doc: "A passkey, with no password.",
        },
        interaction: Interaction::Passkey,
        endpoints: &[],
        read: |node, _| Some(Box::new(Self::read(&node.cast()))),
    };

    fn read(node: &Node<PasskeySettings>) -> Self {
        let prefix = node.common().subject_prefix();
        prefix.check(
            !prefix.is_written(),
            "cannot be set, since a passkey's user keeps the subject that they enrolled under",
        );
        Self { users_of: node.users_of().strings() }
    }
}

impl Mechanism for PasskeySignIn {
    fn skips_second_step(&self) -> bool {
        true
    }

    /// An upstream's users stay out by default, since a passkey would let them in after it has
    /// disabled them.
    fn serves(&self, other: &Authenticator) -> bool {
        self.users_of.is_empty() && other.is_password() || self.users_of.contains(&other.id)
    }

    fn check(&self, node: &Node<AuthenticatorSettings>, others: &CheckContext) {
        let CheckContext { own, all, has_passkeys } = *others;
        node.check(has_passkeys, "needs factors, with passkey among their types");
        let users_of = node.cast::<PasskeySettings>().users_of();
        if let Some(narrower) = all.iter().find(|one| self.serves(one) && is_wider(own, one)) {
            users_of.check(
                users_of.is_written(),
                &format!("is required, since a passkey would let the users of {} into applications that its app_tag keeps them out of", narrower.id),
            );
        }
        for id in users_of.items() {
            let is_other = |one: &Authenticator| Some(&*one.id) == id.str() && !one.is_passkey();
            id.check(
                all.iter().any(is_other),
                "must be the id of an authenticator of another type",
            );
        }
    }
}

/// Whether `passkey` can be offered where `other` is not.
fn is_wider(passkey: &Authenticator, other: &Authenticator) -> bool {
    match &passkey.app_tag[..] {
        [] => !other.is_offered_to(&[]),
        tags => tags.chunks(1).any(|tag| !other.is_offered_to(tag)),
    }
}

impl Authenticate for PasskeySignIn {
    fn begin<'a>(&'a self, attempt: Attempt<'a>) -> LocalFuture<'a, Result<Response>> {
        Box::pin(async move { show(attempt, None) })
    }

    fn submit<'a>(
        &'a self,
        attempt: Attempt<'a>,
        page: Submission<'a>,
    ) -> LocalFuture<'a, Result<Progress>> {
        Box::pin(async move {
            let Some(posted) = page.fields.get("credential") else {
                return show(attempt, None).map(Progress::Respond);
            };
            match identify(attempt, page.challenge, posted).await {
                Ok(login) => Ok(login.into()),
                Err(Refused(why)) => refuse(attempt, &why).map(Progress::Respond),
                Err(Failed(error)) => Err(error),
            }
        })
    }
}

/// The page that asks for a passkey and nothing else.
fn show(Attempt { cx, request, failures, .. }: Attempt, alert: Option<Alert>) -> Result<Response> {
    let (flow, challenge) = Flow::seal(cx, request, failures)?;
    let offer = passkey_offer(cx, request, challenge).ok_or_else(not_on_offer)?;
    let has_choice = request.choices().len() > 1;
    Ok(pages::passkey(&request.page(cx), request.rp, &flow, &offer, has_choice, alert))
}

/// The page that a refused passkey came from, with what was wrong.
fn refuse(attempt: Attempt, why: &FactorError) -> Result<Response> {
    let error = not_signed_in(format_args!("the passkey is refused: {why}"));
    audit::denial(attempt.cx, Details::of(attempt.request.rp), &error);
    let alert = Some(Alert::WrongPasskey);
    let page = match attempt.request.first_choices()[..] {
        [by] if by.is_password() => PasswordForm::new(Attempt { by, ..attempt }).show(alert),
        _ => show(attempt, alert),
    };
    Ok(page?.reporting(error))
}

/// The user whose passkey has answered `challenge`.
///
/// Anyone can post any user's name, so every refusal looks the same, the pipe's among them.
async fn identify(
    Attempt { cx, request, by, .. }: Attempt<'_>,
    challenge: Option<Id>,
    posted: &str,
) -> Result<Login, CheckError<FactorError>> {
    let answer = PasskeyResponse::parse(posted);
    let (subject, challenge) =
        answer.subject().zip(challenge).ok_or(Refused(FactorError::NoUser))?;
    let enrolled = EnrolledFactors::open(cx, request.rp, &subject).await.map_err(|error| {
        match error.code {
            Code::AccessDenied => Refused(FactorError::UserRefused(error.reason().to_owned())),
            _ => Failed(error),
        }
    })?;
    let shown = answer.verify(cx, &enrolled, challenge, None).await?;
    // A passkey must not let in a user whom their own authenticator no longer could.
    if !origin::of_factor(cx.config, &shown).is_some_and(|one| by.mechanism.serves(one))
        || !cx.config.vouches_for(by, &subject, &enrolled.properties)
    {
        return Err(Refused(FactorError::UserNotServed(shown.by)));
    }
    let mut login = login_as(cx, by, subject.clone(), Some(cx.now()), enrolled.properties.clone());
    login.method.iter_mut().for_each(|method| method.add_factor(cx.config, Some(shown.kind.amr())));
    Ok(login)
}
