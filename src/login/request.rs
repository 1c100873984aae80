//! The authorization request (OpenID Connect Core §3.1.2).

use std::cell::{Cell, RefCell};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::pages::{Page, Theme};
use super::response::{Callback, ResponseMode};
use crate::base::encoding::{from_base64url, is_default, to_json};
use crate::base::error::{Code, Result, ensure};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::base::limits;
use crate::base::scope::{OPENID, Scope};
use crate::config::{Authenticator, GrantType, Rp};
use crate::oauth::clients::ClientRegistry;
use crate::oauth::device::DeviceRef;
use crate::oauth::grants::CodeChallenge;
use crate::oauth::sessions::{Login, Session, SignInMethod, is_always_mfa};
use crate::oauth::tokens::IdTokenHint;
use crate::runtime::context::Cx;

/// A request as it travels with the browser, or waits in the store. It is checked again wherever it
/// is taken up, since the configuration may have changed.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedRequest {
    pub client_id: String,
    pub params: Params,
    /// All that is kept of `id_token_hint`, which can be large.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hinted_sub: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<DeviceRef>,
    /// The pushed request that this came from, and that its answer uses up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pushed: Option<Id>,
    /// Set if it is no client's request, but the account page's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account: Option<AccountUse>,
    /// The user has been sent to sign in again, since their sign-in was too old to enrol a factor with.
    #[serde(default, skip_serializing_if = "is_default")]
    pub needs_recent: bool,
}

/// Why the account page wants a user.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountUse {
    View,
    /// This takes a recent sign-in, with a factor if they have one.
    Change,
}

/// A request that has passed every check.
pub struct AuthorizationRequest<'a> {
    pub rp: &'a Rp,
    theme: &'a Theme,
    pub saved: SavedRequest,
    pub prompt: Prompt,
    pub max_age: Option<Duration>,
    pub needs_mfa: bool,
    /// How recent the sign-in must be, where the user is about to change their factors.
    pub(super) recent: Cell<Option<Duration>>,
    pub(super) delivery: Delivery,
    pub scope: Scope,
    pub(super) resources: Vec<String>,
    pub(super) challenge: Option<CodeChallenge>,
    /// The application's authenticators. Where `acr_values` names some, only those, in its order.
    pub offer: Vec<&'a Authenticator>,
    /// The front-channel logout URLs of a session that this sign-in has ended.
    pub(super) logout_frames: RefCell<Vec<String>>,
    /// Set once it is known that the user has seen where the answer goes, and has chosen to go there.
    pub(super) is_agreed: Cell<bool>,
    /// A digest of the page that has been posted, if one has.
    pub(super) posted_page: Option<Id>,
}

/// How the answer reaches the application.
pub enum Delivery {
    Redirect(Callback),
    Device(DeviceRef),
    /// The browser goes back to the account page.
    Account,
}

/// What the `prompt` parameter asks for (OpenID Connect Core §3.1.2.1).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    IfNeeded,
    None,
    Login,
    SelectAccount,
}

/// `params` as they may be kept, in a page or in the store: without credentials, and within the limit.
pub fn params_to_keep(params: &Params) -> Result<Params> {
    let kept = params.without_credentials();
    ensure(
        to_json(&kept).len() <= limits::AUTHORIZATION_REQUEST,
        Code::InvalidRequest,
        "the authorization request is larger than 8 KiB",
    )?;
    Ok(kept)
}

impl SavedRequest {
    /// `kept` is from [`params_to_keep`]; `sent` is the same with its credentials.
    pub fn new(cx: &Cx, rp: &Rp, sent: &Params, kept: Params) -> Result<Self> {
        sent.reject_repeats()?;
        let hint = sent.get("id_token_hint").map(|jwt| IdTokenHint::verify(cx, jwt, Some(&rp.id)));
        Ok(Self {
            client_id: rp.id.clone(),
            params: kept,
            hinted_sub: hint.transpose()?.map(|hint| hint.sub),
            device: None,
            pushed: None,
            account: None,
            needs_recent: false,
        })
    }

    pub fn for_account(purpose: AccountUse) -> Self {
        Self {
            client_id: String::new(),
            params: Params::default(),
            hinted_sub: None,
            device: None,
            pushed: None,
            account: Some(purpose),
            needs_recent: false,
        }
    }
}

impl<'a> AuthorizationRequest<'a> {
    /// Takes up a request that has waited in a page or in the store.
    pub async fn resume(
        cx: &'a Cx<'a>,
        theme: &'a Theme,
        clients: &ClientRegistry,
        saved: SavedRequest,
    ) -> Result<Self> {
        if let Some(factors) = cx.config.factors.as_ref().filter(|_| saved.account.is_some()) {
            return Self::check(cx, theme, &factors.account, saved);
        }
        let rp = clients.find(cx, &saved.client_id).await.map_err(|error| match error.code {
            Code::InvalidClient => Code::InvalidRequest
                .with("the client is no longer registered")
                .caused_by(error.reason()),
            _ => error,
        })?;
        Self::check(cx, theme, rp, saved)
    }

    /// Holds `saved`, which is `rp`'s, against today's configuration.
    pub fn check(cx: &Cx<'a>, theme: &'a Theme, rp: &'a Rp, saved: SavedRequest) -> Result<Self> {
        let params = &saved.params;
        let (delivery, challenge, prompt) = match &saved.device {
            Some(device) => {
                rp.require_grant(GrantType::DeviceCode)?;
                (Delivery::Device(device.clone()), None, Prompt::IfNeeded)
            }
            None if saved.account.is_some() => (Delivery::Account, None, Prompt::IfNeeded),
            None => {
                Self::refuse_unsupported(params)?;
                let callback = Callback::read(rp, params)?;
                check_response(params)?;
                rp.require_grant(GrantType::AuthorizationCode)?;
                check_dpop_jkt(params)?;
                (Delivery::Redirect(callback), challenge(rp, params)?, prompt(params)?)
            }
        };
        let (scope, resources) = (scope(rp, params)?, resources(rp, params)?);
        let needs_mfa = rp.requires_mfa || asks_for_mfa(cx, rp, params);
        let changes_factors = saved.needs_recent || saved.account == Some(AccountUse::Change);
        let factors = cx.config.factors.as_ref().filter(|_| changes_factors);
        let recent = factors.map(|factors| factors.recent_sign_in);
        // An upstream is sent one `max_age`, which has to serve both.
        let max_age = max_age(params)?.map(|asked| asked.min(recent.unwrap_or(asked)));
        let (offer, logout_frames) = (offer(cx, rp, params), RefCell::default());
        Ok(Self {
            rp,
            theme,
            saved,
            prompt,
            max_age,
            needs_mfa,
            recent: Cell::new(recent),
            delivery,
            scope,
            resources,
            challenge,
            offer,
            logout_frames,
            is_agreed: Cell::new(false),
            posted_page: None,
        })
    }

    /// The same request, as it has come back in the `sealed` field of a posted page.
    pub fn posted_in(self, sealed: Option<&str>) -> Self {
        Self { posted_page: sealed.map(|sealed| Id::derive(&[sealed.as_bytes()])), ..self }
    }

    /// The same request, for a user who is about to change their factors.
    pub(super) fn with_recent_sign_in(&self, cx: &Cx<'a>) -> Result<Self> {
        Self::check(
            cx,
            self.theme,
            self.rp,
            SavedRequest { needs_recent: true, ..self.saved.clone() },
        )
    }

    /// Whether an application has asked for a second factor with `acr_values`, and awaits the answer.
    /// A guard asks that way too, but for its user's sake, who is better told on a page.
    pub(super) fn is_step_up_by_client(&self, cx: &Cx) -> bool {
        matches!(&self.delivery, Delivery::Redirect(to) if !self.rp.is_guard_callback(to.uri()))
            && asks_for_mfa(cx, self.rp, &self.saved.params)
    }

    /// Tells a device now of whatever its user would otherwise be told later.
    pub fn precheck_device(rp: &Rp, params: &Params) -> Result<()> {
        scope(rp, params)?;
        rp.requested_resources(params)?;
        max_age(params).map(drop)
    }

    /// Ignoring these would mean ignoring whatever they ask for (OpenID Connect Core §6).
    pub fn refuse_unsupported(params: &Params) -> Result<()> {
        ensure(
            !params.has("request"),
            Code::RequestNotSupported,
            "request objects are not supported; send the parameters themselves",
        )?;
        ensure(
            !params.has("request_uri"),
            Code::RequestUriNotSupported,
            "only a request_uri from the pushed authorization request endpoint is supported",
        )?;
        ensure(
            !params.has("registration"),
            Code::RegistrationNotSupported,
            "a client cannot be registered in an authorization request",
        )
    }

    /// The authenticators that a user can act on.
    pub fn choices(&self) -> Vec<&'a Authenticator> {
        let all = self.offer.iter().copied();
        all.filter(|one| one.is_interactive()).collect()
    }

    /// The same, less a passkey where the one other is a password: that page offers both.
    pub fn first_choices(&self) -> Vec<&'a Authenticator> {
        let all = self.choices();
        match Vec::from_iter(all.iter().copied().filter(|one| !one.is_passkey()))[..] {
            [only] if only.is_password() => vec![only],
            _ => all,
        }
    }

    /// The place of an authenticator in the offer, if it is there.
    pub fn rank_of(&self, authenticator: &str) -> Option<usize> {
        self.offer.iter().position(|one| one.id == authenticator)
    }

    /// Whether an earlier sign-in is good enough for this request.
    pub(super) fn accepts(&self, cx: &Cx, session: &Session, login: &Login) -> bool {
        let (now, rp) = (cx.now(), self.rp);
        let recent = |max_age| login.last_proof().is_some_and(|at| now.since(at) < max_age);
        // A mapped `sub` is not known before the pipes have run, unless from an earlier time.
        let sub = match rp.tokens.sub {
            Some(_) => {
                let own = session.users_of(rp).find(|one| one.subject() == login.subject);
                own.map(|one| &*one.sub)
            }
            None => Some(&*login.subject),
        };
        let hinted = self.saved.hinted_sub.as_deref().zip(sub);
        // With no factors of its own, the provider can only send the user upstream again.
        let can_step_up = cx.config.factors.is_some();
        // `prompt=login`, `max_age` and `id_token_hint` can each rule out an earlier sign-in
        // (OpenID Connect Core §3.1.2.1).
        matches!(self.prompt, Prompt::IfNeeded | Prompt::None)
            && self.rank_of(&login.authenticator).is_some()
            && login
                .method_at(cx.config, rp)
                .is_some_and(|method| self.is_met_by(cx, login, &method))
            && login.is_fresh_at(rp, now)
            && self.max_age.is_none_or(recent)
            && self.recent.get().is_none_or(|age| login.is_within(age, now))
            && (!self.needs_mfa || login.is_mfa() || can_step_up)
            && hinted.is_none_or(|(hinted, sub)| hinted == sub)
    }

    /// `acr_values` binds only where some authenticator has one of them.
    fn is_met_by(&self, cx: &Cx, login: &Login, method: &SignInMethod) -> bool {
        let is_wanted = |acr: &Option<String>| {
            self.saved.params.words("acr_values").any(|wanted| acr.as_deref() == Some(wanted))
        };
        // A factor can be added to any login. Where its authenticator has since been given that `acr`,
        // a new sign-in is the shorter way.
        let may_step_up = asks_for_mfa(cx, self.rp, &self.saved.params)
            && self.offer.iter().any(|one| is_always_mfa(cx.config, one))
            && !self
                .offer
                .iter()
                .any(|one| one.id == login.authenticator && is_always_mfa(cx.config, one));
        may_step_up
            || is_wanted(&method.acr)
            || is_wanted(&method.mfa)
            || !self.offer.iter().any(|one| is_wanted(&one.acr))
    }

    /// The setting for this request's pages, which also load any logout frames.
    pub fn page<'c>(&'c self, cx: &'c Cx) -> Page<'c> {
        let frames = self.logout_frames.borrow().clone();
        Page::new(cx, self.theme, self.saved.params.get("ui_locales")).loading(frames)
    }
}

fn offer<'a>(cx: &Cx<'a>, rp: &'a Rp, params: &Params) -> Vec<&'a Authenticator> {
    let preference = |one: &Authenticator| {
        params.words("acr_values").position(|acr| one.acr.as_deref() == Some(acr))
    };
    let mut offer: Vec<_> = cx.config.offered_to(rp).collect();
    if offer.iter().any(|one| preference(one).is_some()) {
        // An authenticator that has the `acr` of a second factor is one way to that, and not the only one.
        let takes_mfa =
            asks_for_mfa(cx, rp, params) && offer.iter().any(|one| is_always_mfa(cx.config, one));
        let can_be_mfa = |one: &Authenticator| cx.config.factors.is_some() || one.can_report_mfa();
        offer.retain(|one| preference(one).is_some() || takes_mfa && can_be_mfa(one));
        offer.sort_by_key(|one| preference(one).unwrap_or(usize::MAX));
    }
    offer
}

/// `acr_values` is in order of preference, so a value of an authenticator that comes first will do.
fn asks_for_mfa(cx: &Cx, rp: &Rp, params: &Params) -> bool {
    let Some(mfa) = &cx.config.mfa_acr else { return false };
    let is_known = |word: &&str| {
        word == mfa || cx.config.offered_to(rp).any(|one| one.acr.as_deref() == Some(word))
    };
    params.words("acr_values").find(is_known) == Some(mfa)
}

fn check_response(params: &Params) -> Result<()> {
    // The other types put tokens in a URL, from where they leak (RFC 9700 §2.1.2).
    ensure(
        params.require("response_type")? == "code",
        Code::UnsupportedResponseType,
        "response_type must be code",
    )?;
    ResponseMode::read(params).map(drop)
}

fn scope(rp: &Rp, params: &Params) -> Result<Scope> {
    let asked = Scope::parse(params.get("scope").unwrap_or_default())?;
    match rp.self_registered {
        Some(_) if rp.leaves_scope_open(&asked) => Ok(rp.scopes.clone().unwrap_or(asked)),
        // It may not expect an ID token at all, so it goes on without `openid`.
        Some(_) if !rp.may_have(OPENID) => {
            asked.only(|name| name != OPENID).grant(|name| rp.may_have(name))
        }
        _ => asked.grant(|name| rp.may_have(name)),
    }
}

/// Earlier MCP clients name no resource, and a token with no audience would be of no use to them.
fn resources(rp: &Rp, params: &Params) -> Result<Vec<String>> {
    if rp.self_registered.is_some() && !params.has("resource") {
        return Ok(rp.only_resource());
    }
    rp.requested_resources(params)
}

fn check_dpop_jkt(params: &Params) -> Result<()> {
    let is_thumbprint = |jkt| from_base64url(jkt).is_some_and(|digest| digest.len() == 32);
    ensure(
        params.get("dpop_jkt").is_none_or(is_thumbprint),
        Code::InvalidRequest,
        "dpop_jkt must be a key's SHA-256 thumbprint in base64url",
    )
}

fn challenge(rp: &Rp, params: &Params) -> Result<Option<CodeChallenge>> {
    let challenge = CodeChallenge::read(params)?;
    // Without PKCE, a stolen code can be injected into another session (RFC 9700 §4.5).
    ensure(
        challenge.is_some() || !rp.requires_pkce,
        Code::InvalidRequest,
        "this client must use PKCE: send code_challenge, and code_challenge_method=S256",
    )?;
    Ok(challenge)
}

/// `consent` can go with the others, and is read where the page is shown.
fn prompt(params: &Params) -> Result<Prompt> {
    let has = |value| params.words("prompt").any(|word| word == value);
    Ok(if has("none") {
        // Any other value asks for a page (OpenID Connect Core §3.1.2.1).
        let alone = params.words("prompt").all(|word| word == "none");
        ensure(alone, Code::InvalidRequest, "prompt=none cannot go with another value")?;
        Prompt::None
    } else if has("login") {
        Prompt::Login
    } else if has("select_account") {
        Prompt::SelectAccount
    } else {
        Prompt::IfNeeded
    })
}

fn max_age(params: &Params) -> Result<Option<Duration>> {
    let parse = |text: &str| {
        let invalid = |_| Code::InvalidRequest.with("max_age must be a whole number of seconds");
        text.parse().map(Duration::from_secs).map_err(invalid)
    };
    params.get("max_age").map(parse).transpose()
}
