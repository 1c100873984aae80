//! Between a first factor and a session: asking for a second factor, or enrolling one.
//!
//! The user waits in a short-lived record, which is no session and opens nothing. Their factors are
//! listed anew at each post, so no page can be used to get round one that has been added since.
//!
//! Every step of a post can be taken twice, and the record stays for a moment after it has been
//! passed. So the second half of a double click ends as the first did, however far that got.

use serde::{Deserialize, Serialize};

use super::logout_watch::LogoutWatch;
use crate::base::crypto::{Purpose, Totp};
use crate::base::encoding::{display_name, is_default};
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Error, Result, ensure, require};
use crate::base::http::{Params, Response};
use crate::base::id::Id;
use crate::base::limits;
use crate::base::time::Timestamp;
use crate::config::FactorType;
use crate::login::factors::codes;
use crate::login::factors::passkeys::{self, PasskeyResponse};
use crate::login::factors::{
    CODE_AMR, CodeSet, EnrolledFactors, Factor, FactorError, FactorKind, origin,
};
use crate::login::pages::{self, Alert, EnrolForm, FactorForm};
use crate::login::request::{AuthorizationRequest, SavedRequest};
use crate::oauth::sessions::{FactorProof, Login, Rotation};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::browser::{self, DOUBLE_CLICK, PAGE_LIFETIME, stale_page};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change, Record};
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// What the `step` field of a page holds.
#[derive(Serialize, Deserialize)]
pub struct SecondStep {
    #[serde(rename = "intent")]
    pub saved: SavedRequest,
    /// Names its [`PendingLogin`] record, and is the challenge for a passkey.
    pub(super) id: Id,
}

/// A user who has passed their first factor.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    /// In a step-up it only says which login is meant: the session has that as it is by now.
    pub login: Login,
    /// It moves into `passed`. Version 0.2 cannot read the record without it, and so does not take a
    /// page that has been passed for an open one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    began: Option<Timestamp>,
    #[serde(rename = "endings", default, skip_serializing_if = "is_default")]
    pub logout_watch: LogoutWatch,
    /// The session that has this login already, in a step-up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<Id>,
    /// Set if the user is to enrol a factor: the secret that their app is offered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    offered: Option<Totp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passed: Option<Completed>,
    expires: Timestamp,
}

/// What the first post with a right answer has settled, for every post of the page.
#[derive(Clone, Serialize, Deserialize)]
pub struct Completed {
    /// A digest of the code or the passkey's answer.
    answer: Id,
    began: Option<Timestamp>,
    pub proof: FactorProof,
    pub rotation: Rotation,
}

/// A right answer.
pub struct AcceptedFactor {
    answer: Id,
    proof: FactorProof,
    /// Recovery codes that have been saved, and are yet to be shown.
    pub recovery: Option<(CodeSet, Vec<String>)>,
}

/// What the page is for.
#[derive(Clone, Copy, PartialEq)]
pub enum FactorTask {
    Verify,
    /// The caller has checked that the sign-in is recent, and has a second factor if the user has.
    Enrol,
}

/// What comes of posting the page.
pub enum FactorOutcome {
    Right(Box<AcceptedFactor>),
    /// The page again, with what was wrong.
    Again(Response),
}

impl PendingLogin {
    /// When the check of the first factor began.
    pub fn began(&self) -> Timestamp {
        self.passed.as_ref().map_or(self.began, |passed| passed.began).unwrap_or_default()
    }
}

impl Record for PendingLogin {
    fn expires(&self) -> Timestamp {
        self.expires
    }

    fn owner(&self) -> Option<QuotaOwner> {
        Some(QuotaOwner::User(self.login.subject.clone()))
    }
}

/// The page that asks `login`'s user for a second factor, or has them enrol one.
pub async fn begin(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    enrolled: &EnrolledFactors<'_>,
    task: FactorTask,
    (login, began, session): (Login, Timestamp, Option<Id>),
) -> Result<Response> {
    // Losing a secret must not turn the second factor off.
    if task == FactorTask::Verify && enrolled.factors.is_empty() {
        return Err(Error::outage("none of the user's factors decrypts"));
    }
    let offered = (task == FactorTask::Enrol).then(|| cx.host.random().map(Totp)).transpose()?;
    let (id, expires) = (cx.new_id()?, cx.now() + PAGE_LIFETIME);
    let logout_watch = match session {
        Some(_) => LogoutWatch::default(),
        None => LogoutWatch::arm(cx, request, &login, expires + DOUBLE_CLICK).await?,
    };
    let waiting = PendingLogin {
        login,
        began: Some(began),
        logout_watch,
        session,
        offered,
        passed: None,
        expires,
    };
    records::insert(cx, key(id), &waiting).await?;
    show(cx, request, enrolled, id, &waiting, None)
}

impl SecondStep {
    pub fn open(cx: &Cx, fields: &Params) -> Result<Self> {
        browser::open(cx, Purpose::SecondStep, fields.get("step"))
    }

    /// The user that the page is for, unless it has expired, or was passed over a minute ago.
    pub async fn waiting(&self, cx: &Cx<'_>) -> Result<PendingLogin> {
        records::read(cx, key(self.id)).await?.0.ok_or_else(stale_page)
    }

    /// Checks the posted `fields`.
    pub async fn answer(
        &self,
        cx: &Cx<'_>,
        request: &AuthorizationRequest<'_>,
        waiting: &PendingLogin,
        fields: &Params,
    ) -> Result<FactorOutcome> {
        let login = &waiting.login;
        let enrolled = EnrolledFactors::open(cx, request.rp, &login.subject).await?;
        let posted = fields.get("credential").or(fields.get("code")).unwrap_or_default();
        let answer = Id::derive(&[posted.as_bytes()]);
        let outcome = match (&waiting.passed, waiting.offered) {
            (Some(passed), _) if passed.answer == answer => Ok(&*passed.proof.amr),
            (_, Some(totp)) => self.enrol(cx, &enrolled, login, totp, fields).await,
            (_, None) => self.verify(cx, &enrolled, login, fields).await,
        };
        let proof = match outcome {
            Ok(amr) => FactorProof { amr: amr.to_owned(), at: cx.now() },
            Err(Failed(error)) => return Err(error),
            Err(Refused(why)) => {
                let error =
                    Code::AccessDenied.with("the second factor is not accepted").caused_by(&why);
                let details = Details::of(request.rp).user(&login.subject, waiting.session);
                audit::denial(cx, details, &error);
                return Ok(FactorOutcome::Again(
                    show(cx, request, &enrolled, self.id, waiting, Some(why.alert()))?
                        .reporting(error),
                ));
            }
        };
        // New codes are a change of factors, so they go only to a sign-in that could ask for them.
        let is_recent = login.is_within(enrolled.settings.recent_sign_in, cx.now());
        let mut recovery = None;
        if let Some(set) = CodeSet::due(cx, &login.subject, self.id, is_recent).await? {
            let codes = Box::pin(set.save(cx, &enrolled, login)).await?;
            recovery = Some((set, codes));
        }
        Ok(FactorOutcome::Right(Box::new(AcceptedFactor { answer, proof, recovery })))
    }

    /// Notes that the page has been passed. If another post was first, its word holds, and is returned.
    pub async fn pass(
        &self,
        cx: &Cx<'_>,
        accepted: &AcceptedFactor,
        rotation: Rotation,
    ) -> Result<Completed> {
        records::update(cx, key(self.id), |waiting: Option<PendingLogin>, _| {
            let mut waiting = waiting.ok_or_else(stale_page)?;
            if let Some(earlier) = waiting.passed {
                return Ok((Change::Keep, earlier));
            }
            let (answer, proof) = (accepted.answer, accepted.proof.clone());
            let passed = Completed { answer, began: waiting.began.take(), proof, rotation };
            (waiting.passed, waiting.expires) = (Some(passed.clone()), cx.now() + DOUBLE_CLICK);
            Ok((Change::Put(waiting), passed))
        })
        .await
    }

    /// Gives the `amr` of the factor that was shown.
    async fn verify(
        &self,
        cx: &Cx<'_>,
        enrolled: &EnrolledFactors<'_>,
        login: &Login,
        fields: &Params,
    ) -> Result<&'static str, CheckError<FactorError>> {
        if let Some(posted) = fields.get("credential") {
            let shown =
                PasskeyResponse::parse(posted).verify(cx, enrolled, self.id, Some(login)).await?;
            return Ok(shown.kind.amr());
        }
        codes::check(cx, enrolled, fields.get("code").unwrap_or_default(), self.id).await?;
        Ok(CODE_AMR)
    }

    /// Gives the `amr` of the factor that was added.
    async fn enrol(
        &self,
        cx: &Cx<'_>,
        enrolled: &EnrolledFactors<'_>,
        login: &Login,
        totp: Totp,
        fields: &Params,
    ) -> Result<&'static str, CheckError<FactorError>> {
        // The entry has the page's id, so that posting it again adds nothing.
        let own = enrolled.find(&self.id.text()).map(|factor| &factor.kind);
        // Whoever has only the password must not add their own factor beside the user's.
        ensure(
            own.is_some() || enrolled.is_empty() || login.is_mfa(),
            Code::InvalidRequest,
            "a factor has been added meanwhile; go back to the application and sign in with it",
        )?;
        ensure(
            own.is_some() || enrolled.devices().count() < limits::FACTORS,
            Code::InvalidRequest,
            "there are 16 factors already; remove one first",
        )?;
        let offers = |kind| enrolled.settings.types.contains(&kind);
        let kind = match (fields.get("credential"), fields.get("code")) {
            (Some(posted), _) if offers(FactorType::Passkey) => {
                let passkey = PasskeyResponse::parse(posted).register(cx, enrolled, self.id);
                FactorKind::Passkey(passkey.map_err(Refused)?)
            }
            (None, Some(code))
                if offers(FactorType::Totp)
                    && codes::spend_totp(cx, enrolled.subject, totp, code, self.id).await? =>
            {
                FactorKind::Totp(totp)
            }
            _ => return Err(Refused(FactorError::WrongEnrolmentCode)),
        };
        let is_saved = match (own, &kind) {
            (Some(FactorKind::Passkey(own)), FactorKind::Passkey(new)) => own.id == new.id,
            (Some(FactorKind::Totp(_)), FactorKind::Totp(_)) => true,
            _ => false,
        };
        if is_saved {
            return Ok(kind.amr());
        }
        let name = display_name(fields.get("name").unwrap_or_default(), limits::FACTOR_NAME);
        let mut factor = Factor { name, ..Factor::new(cx, login, self.id, kind) };
        if let Some(by) = origin::of_login(cx.config, enrolled, login) {
            origin::note(&mut factor, by);
        }
        require(factor.fits(), Refused(FactorError::TooLarge))?;
        // Before the factor, so that the user gets their codes wherever this request stops.
        if enrolled.is_empty() {
            CodeSet::draw(cx, enrolled.subject, self.id).await?;
        }
        if !enrolled.save(&factor).await? {
            return Err(Failed(stale_page()));
        }
        enrolled.audit(Event::FactorAdded, Some(&factor.kind));
        Ok(factor.kind.amr())
    }
}

fn show(
    cx: &Cx,
    request: &AuthorizationRequest,
    enrolled: &EnrolledFactors,
    id: Id,
    waiting: &PendingLogin,
    alert: Option<Alert>,
) -> Result<Response> {
    let step =
        &browser::seal(cx, Purpose::SecondStep, &SecondStep { saved: request.saved.clone(), id })?;
    let (page, user) = (&request.page(cx), waiting.login.display_name());
    let Some(totp) = waiting.offered else {
        let has = |wanted| enrolled.factors.iter().any(|factor| factor.kind.name() == wanted);
        let passkey = has("passkey").then(|| passkeys::request_options(cx, Some(enrolled), id));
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
    let offers = |kind| enrolled.settings.types.contains(&kind);
    let passkey =
        offers(FactorType::Passkey).then(|| passkeys::creation_options(cx, enrolled, id, user));
    Ok(pages::enrol(
        page,
        &EnrolForm { step, user, passkey, totp: offers(FactorType::Totp).then_some(totp), alert },
    ))
}

fn key(id: Id) -> Key {
    Key::new(RecordKind::SecondStep, &[&id.0])
}
