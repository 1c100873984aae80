//! The authorization request (OpenID Connect Core §3.1.2).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Callback;
use crate::codec::{from_base64url, to_json};
use crate::config::{Authenticator, GrantType, Rp};
use crate::context::Cx;
use crate::error::{Code, Result, ensure};
use crate::grants::Challenge;
use crate::grants::device::DeviceRef;
use crate::http::Params;
use crate::limits;
use crate::pages::Page;
use crate::scope::Scope;
use crate::sessions::{Login, Session};
use crate::tokens::Hint;

/// A request as it travels with the browser, or waits in the store. It is checked again wherever it
/// is taken up, since the configuration may have changed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Intent {
    pub client_id: String,
    pub params: Params,
    /// All that is kept of `id_token_hint`, which can be large.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hinted_sub: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<DeviceRef>,
}

/// A request that has passed every check.
pub struct AuthorizationRequest<'a> {
    pub rp: &'a Rp,
    pub intent: Intent,
    pub prompt: Prompt,
    pub max_age: Option<Duration>,
    pub(super) delivery: Delivery,
    pub scope: Scope,
    pub(super) resources: Vec<String>,
    pub(super) challenge: Option<Challenge>,
}

pub(super) enum Delivery {
    Redirect(Callback),
    Device(DeviceRef),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    IfNeeded,
    None,
    Login,
    SelectAccount,
}

/// `params` as they may be carried: without credentials, and within the limit.
pub fn carried_params(params: &Params) -> Result<Params> {
    let carried = params.without_credentials();
    ensure(
        to_json(&carried).len() <= limits::AUTHORIZATION_REQUEST,
        Code::InvalidRequest,
        "the authorization request is larger than 8 KiB",
    )?;
    Ok(carried)
}

impl Intent {
    /// `carried` is from [`carried_params`]; `sent` is the same with its credentials.
    pub fn new(cx: &Cx, rp: &Rp, sent: &Params, carried: Params) -> Result<Self> {
        sent.reject_repeats()?;
        let hint = sent.get("id_token_hint").map(|jwt| Hint::verify(cx, jwt, Some(&rp.id)));
        Ok(Self {
            client_id: rp.id.clone(),
            params: carried,
            hinted_sub: hint.transpose()?.map(|hint| hint.sub),
            device: None,
        })
    }
}

impl<'a> AuthorizationRequest<'a> {
    pub fn check(cx: &Cx<'a>, intent: Intent) -> Result<Self> {
        let rp = cx.config.rp(&intent.client_id);
        let rp =
            rp.ok_or_else(|| Code::InvalidRequest.with("the client is no longer registered"))?;
        let params = &intent.params;
        let (delivery, challenge, prompt) = match &intent.device {
            Some(device) => {
                rp.require_grant(GrantType::DeviceCode)?;
                (Delivery::Device(device.clone()), None, Prompt::IfNeeded)
            }
            None => {
                Self::refuse_unsupported(params)?;
                let callback = Callback::read(rp, params)?;
                check_response(params)?;
                rp.require_grant(GrantType::AuthorizationCode)?;
                check_dpop_jkt(params)?;
                (Delivery::Redirect(callback), challenge(rp, params)?, prompt(params)?)
            }
        };
        let (scope, resources) = (scope(rp, params)?, rp.requested_resources(params)?);
        let max_age = max_age(params)?;
        Ok(Self { rp, intent, prompt, max_age, delivery, scope, resources, challenge })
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
            "clients are registered in the provider's configuration",
        )
    }

    /// The authenticators on offer: the application's, narrowed by `acr_values` if any of them match.
    pub fn offer<'s>(
        &'s self,
        cx: &Cx<'s>,
    ) -> impl Iterator<Item = &'s Authenticator> + use<'s, 'a> {
        let wanted = self.intent.params.words("acr_values");
        let matches =
            move |one: &&Authenticator| wanted.clone().any(|acr| one.acr.as_deref() == Some(acr));
        let all = cx.config.offered_to(self.rp);
        let narrowed = all.clone().any(|one| matches(&one));
        all.filter(move |one| !narrowed || matches(one))
    }

    pub fn offers(&self, cx: &Cx, authenticator: &str) -> bool {
        self.offer(cx).any(|one| one.id == authenticator)
    }

    /// Whether an earlier sign-in is good enough for this request.
    pub(super) fn accepts(&self, cx: &Cx, session: &Session, login: &Login) -> bool {
        let now = cx.now();
        let recent = |max_age| login.auth_time.is_some_and(|at| now.since(at) < max_age);
        // A mapped `sub` is not known before the pipes have run, unless from an earlier time.
        let sub = if self.rp.tokens.sub.is_some() {
            session.sub_at(self.rp)
        } else {
            Some(&*login.subject)
        };
        let hinted = self.intent.hinted_sub.as_deref().zip(sub);
        matches!(self.prompt, Prompt::IfNeeded | Prompt::None)
            && self.offers(cx, &login.authenticator)
            && now.since(login.at) < self.rp.tokens.ttl.session
            && self.max_age.is_none_or(recent)
            && hinted.is_none_or(|(hinted, sub)| hinted == sub)
    }

    pub fn page<'c>(&self, cx: &'c Cx) -> Page<'c> {
        Page::new(cx, self.intent.params.get("ui_locales"))
    }
}

fn check_response(params: &Params) -> Result<()> {
    ensure(
        params.require("response_type")? == "code",
        Code::UnsupportedResponseType,
        "response_type must be code",
    )?;
    ensure(
        matches!(params.get("response_mode"), None | Some("query" | "form_post")),
        Code::InvalidRequest,
        "response_mode must be query or form_post",
    )
}

fn scope(rp: &Rp, params: &Params) -> Result<Scope> {
    Scope::parse(params.get("scope").unwrap_or_default())?.grant(|name| rp.may_have(name))
}

fn check_dpop_jkt(params: &Params) -> Result<()> {
    let is_thumbprint = |jkt| from_base64url(jkt).is_some_and(|digest| digest.len() == 32);
    ensure(
        params.get("dpop_jkt").is_none_or(is_thumbprint),
        Code::InvalidRequest,
        "dpop_jkt must be a key's SHA-256 thumbprint in base64url",
    )
}

fn challenge(rp: &Rp, params: &Params) -> Result<Option<Challenge>> {
    let challenge = Challenge::read(params)?;
    ensure(
        challenge.is_some() || !rp.requires_pkce,
        Code::InvalidRequest,
        "this client must use PKCE: send code_challenge, and code_challenge_method=S256",
    )?;
    Ok(challenge)
}

/// `consent` asks for nothing more: listing an application is the consent.
fn prompt(params: &Params) -> Result<Prompt> {
    let has = |value| params.words("prompt").any(|word| word == value);
    Ok(if has("none") {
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
