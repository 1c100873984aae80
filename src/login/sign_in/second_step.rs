//! Between a first factor and a session: asking for a second factor, or enrolling one.
//!
//! The user waits in a short-lived record, which is no session and opens nothing. Their factors are
//! listed anew at each post, so no page can be used to get round one that has been added since.

use serde::{Deserialize, Serialize};

use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Params, Response};
use crate::base::id::Id;
use crate::base::limits;
use crate::base::seal::Purpose;
use crate::base::text::display_name;
use crate::base::time::Timestamp;
use crate::base::totp::Totp;
use crate::config::FactorType;
use crate::login::factors::codes::{self, Typed};
use crate::login::factors::passkeys::{self, Answer};
use crate::login::factors::{Factor, Kind, Vault};
use crate::login::pages::{self, Alert, EnrolForm, FactorForm};
use crate::login::request::{AuthorizationRequest, Intent};
use crate::oauth::logins::Login;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::browser::{self, PAGE_LIFETIME, stale_page};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, Payer, RecordKind};

/// What the `step` field of a page holds.
#[derive(Serialize, Deserialize)]
pub struct Step {
    pub intent: Intent,
    /// Names its [`Waiting`] record, and is the challenge for a passkey.
    id: Id,
}

/// A user who has passed their first factor.
#[derive(Serialize, Deserialize)]
pub struct Waiting {
    pub login: Login,
    /// When the check of the first factor began.
    pub began: Timestamp,
    /// The session that has this login already, in a step-up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<Id>,
    /// Set if the user is to enrol a factor: the secret that their app is offered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    offered: Option<Totp>,
    expires: Timestamp,
}

/// What the page is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Verify,
    /// The caller has checked that the sign-in is recent, and has a second factor if the user has.
    Enrol,
}

/// What comes of posting the page.
pub enum Answered {
    /// The login has its second factor. With a user's first, there are recovery codes to show.
    Passed(Box<Waiting>, Vec<String>),
    /// The page again, with what was wrong.
    Again(Response),
}

impl Record for Waiting {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn payer(&self) -> Option<Payer> {
        Some(Payer::User(self.login.subject.clone()))
    }
}

/// The page that asks `login`'s user for a second factor, or has them enrol one.
pub async fn begin(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    vault: &Vault<'_>,
    task: Task,
    (login, began, session): (Login, Timestamp, Option<Id>),
) -> Result<Response> {
    if task == Task::Verify && vault.factors.is_empty() {
        return Err(Error::outage("none of the user's factors decrypts"));
    }
    let offered = (task == Task::Enrol).then(|| cx.host.random().map(Totp)).transpose()?;
    // An enrolment rests on a recent sign-in, so its page must not outlast that by much.
    let life = if task == Task::Enrol {
        vault.settings.recent_sign_in.clamp(PAGE_LIFETIME / 3, PAGE_LIFETIME)
    } else {
        PAGE_LIFETIME
    };
    let (id, waiting) =
        (cx.new_id()?, Waiting { login, began, session, offered, expires: cx.now() + life });
    records::insert(cx, key(id), &waiting).await?;
    show(cx, request, vault, id, &waiting, None)
}

impl Step {
    pub fn open(cx: &Cx, fields: &Params) -> Result<Self> {
        browser::open(cx, Purpose::SecondStep, fields.get("step"))
    }

    /// The user that the page is for, unless it has been answered or has expired.
    pub async fn waiting(&self, cx: &Cx<'_>) -> Result<Waiting> {
        records::read(cx, key(self.id)).await?.0.ok_or_else(stale_page)
    }

    /// Checks the posted `fields`.
    pub async fn answer(
        &self,
        cx: &Cx<'_>,
        request: &AuthorizationRequest<'_>,
        mut waiting: Waiting,
        fields: &Params,
    ) -> Result<Answered> {
        let subject = waiting.login.subject.clone();
        let vault = Vault::open(cx, request.rp, &subject).await?;
        let outcome = match waiting.offered {
            Some(totp) => self.enrol(cx, &vault, &waiting.login, totp, fields).await?,
            None => self.verify(cx, &vault, fields).await?,
        };
        let kind = match outcome {
            Ok(kind) => kind,
            Err((alert, why)) => {
                let error =
                    Code::AccessDenied.with("the second factor is not accepted").caused_by(why);
                audit::denial(cx, Details::of(request.rp).user(&subject, waiting.session), &error);
                return Ok(Answered::Again(
                    show(cx, request, &vault, self.id, &waiting, Some(alert))?.reporting(error),
                ));
            }
        };
        records::update(cx, key(self.id), |own: Option<Waiting>, _| {
            own.map(|_| (Change::Delete, ())).ok_or_else(stale_page)
        })
        .await?;
        let is_first = vault.is_empty();
        let recovery_codes = if is_first {
            codes::renew_recovery(cx, &vault, &origin_of(&vault, &waiting.login)).await?
        } else {
            Vec::new()
        };
        waiting
            .login
            .method
            .iter_mut()
            .for_each(|method| method.add_factor(cx.config, Some(kind.amr())));
        Ok(Answered::Passed(Box::new(waiting), recovery_codes))
    }

    async fn verify(&self, cx: &Cx<'_>, vault: &Vault<'_>, fields: &Params) -> Result<Checked> {
        if let Some(posted) = fields.get("credential") {
            let shown = Answer::parse(posted).verify(cx, vault, self.id).await?;
            return Ok(shown
                .map(|shown| shown.factor.kind.clone())
                .map_err(|why| (Alert::WrongPasskey, why)));
        }
        Ok(match codes::check(cx, vault, fields.get("code").unwrap_or_default()).await? {
            Typed::Right(factor) => Ok(factor.kind.clone()),
            Typed::Wrong => Err((Alert::WrongFactorCode, "the code is wrong, or has been used")),
            Typed::Throttled(wait) => Err((Alert::Throttled(wait), "throttled")),
        })
    }

    async fn enrol(
        &self,
        cx: &Cx<'_>,
        vault: &Vault<'_>,
        login: &Login,
        totp: Totp,
        fields: &Params,
    ) -> Result<Checked> {
        ensure(
            vault.is_empty() || login.is_mfa(),
            Code::InvalidRequest,
            "a factor has been added meanwhile; go back to the application and sign in with it",
        )?;
        ensure(
            vault.devices().count() < limits::FACTORS,
            Code::InvalidRequest,
            "there are 16 factors already; remove one first",
        )?;
        let offers = |kind| vault.settings.types.contains(&kind);
        let kind = match (fields.get("credential"), fields.get("code")) {
            (Some(posted), _) if offers(FactorType::Passkey) => {
                match Answer::parse(posted).register(cx, vault, self.id) {
                    Ok(passkey) => Kind::Passkey(passkey),
                    Err(why) => return Ok(Err((Alert::WrongPasskey, why))),
                }
            }
            (None, Some(code))
                if offers(FactorType::Totp)
                    && codes::spend_totp(cx, vault.subject, totp, code).await? =>
            {
                Kind::Totp(totp)
            }
            _ => return Ok(Err((Alert::WrongFactorCode, "the code for a new app is wrong"))),
        };
        let name = display_name(fields.get("name").unwrap_or_default(), limits::FACTOR_NAME);
        // With the page's id, so that posting it again adds nothing.
        let factor =
            Factor { id: self.id.text(), name, added: cx.now(), by: origin_of(vault, login), kind };
        vault.save(&factor).await?;
        vault.audit(Event::FactorAdded, Some(&factor.kind));
        Ok(Ok(factor.kind))
    }
}

/// The factor that was shown, or else what to tell the user and what to tell the log.
type Checked = Result<Kind, (Alert, &'static str)>;

/// The authenticator that the user comes from. One who signed in with a passkey comes from where it did.
pub fn origin_of(vault: &Vault, login: &Login) -> String {
    let by_passkey = login.is_by("passkey");
    let earlier = vault.devices().next().filter(|_| by_passkey);
    earlier.map_or(&login.authenticator, |factor| &factor.by).clone()
}

fn show(
    cx: &Cx,
    request: &AuthorizationRequest,
    vault: &Vault,
    id: Id,
    waiting: &Waiting,
    alert: Option<Alert>,
) -> Result<Response> {
    let step =
        &browser::seal(cx, Purpose::SecondStep, &Step { intent: request.intent.clone(), id })?;
    let (page, user) = (&request.page(cx), waiting.login.display_name());
    let Some(totp) = waiting.offered else {
        let has = |wanted| vault.factors.iter().any(|factor| factor.kind.name() == wanted);
        let passkey = has("passkey").then(|| passkeys::request_options(cx, Some(vault), id));
        let form = FactorForm {
            step,
            user,
            passkey,
            has_app: has("totp"),
            has_recovery_codes: has("recovery_code"),
            alert,
        };
        return Ok(pages::second_factor(page, &form));
    };
    let offers = |kind| vault.settings.types.contains(&kind);
    let passkey =
        offers(FactorType::Passkey).then(|| passkeys::creation_options(cx, vault, id, user));
    Ok(pages::enrol(
        page,
        &EnrolForm { step, user, passkey, totp: offers(FactorType::Totp).then_some(totp), alert },
    ))
}

fn key(id: Id) -> Key {
    Key::new(RecordKind::SecondStep, &[&id.0])
}
