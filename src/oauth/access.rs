//! The one decision on access: may this user have this application, and with which claims?
//!
//! Whatever gives an application a user asks [`evaluate`], so that `pipe_id`, `authorization` and
//! `required_claims` mean the same in every flow.

use serde_json::Value;

use super::cut_offs::CutOff;
use super::grants::{Grant, SignIn};
use super::sessions::Login;
use crate::base::encoding::{Members, Object};
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Error, Result};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::config::templates::{Facts, GlobalState, RequestField, Template, as_subject};
use crate::config::{Rp, unmet_claims};
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input, PipeReply, is_standard, parameter, visible_header};

/// A user who wants an application, and the request in which they do.
pub struct AccessRequest<'a> {
    pub subject: &'a str,
    /// What the authenticator said of them.
    pub identity: &'a Object,
    pub sign_in: SignIn,
    pub cut_off: CutOff,
    pub is_mfa: bool,
    pub params: &'a Params,
    /// What a grant has kept of the request, if this is to renew that grant.
    pub original: Option<&'a Object>,
}

impl<'a> AccessRequest<'a> {
    /// The user of one of a session's logins, if that login counts at `rp`.
    pub fn of(cx: &Cx, rp: &Rp, session: Id, login: &'a Login, params: &'a Params) -> Result<Self> {
        let method = login.method_at(cx.config, rp);
        let method =
            method.ok_or_else(|| Code::LoginRequired.with("that sign-in no longer counts"))?;
        let is_mfa = method.mfa.is_some();
        // An application that asked for the authenticator's own `acr` alone is told that one.
        let is_asked = |acr: &Option<String>| {
            params.words("acr_values").any(|word| acr.as_deref() == Some(word))
        };
        let keeps_own = !is_mfa || is_asked(&method.acr) && !is_asked(&method.mfa);
        let sign_in = SignIn {
            session,
            // Known only once the `sub` is.
            ordinal: 0,
            by: Some((login.authenticator.clone(), method.authenticator_type)),
            auth_time: login.auth_time,
            acr: if keeps_own { method.acr } else { method.mfa },
            amr: method.amr,
        };
        Ok(Self {
            subject: &login.subject,
            identity: &login.properties,
            sign_in,
            cut_off: login.cut_off,
            is_mfa,
            params,
            original: None,
        })
    }
}

/// Why a user may not have an application.
pub enum Denial<'a> {
    /// `pipe_id` refused: it does not know the user, or has them disabled.
    UnknownUser(Error),
    /// The authorization pipe refused, or `required_claims` is not met. `location` is where the
    /// operator sends such users, if anywhere.
    Forbidden { error: Error, location: Option<&'a str> },
}

impl Denial<'_> {
    /// The same denial at the token endpoint, which has other codes.
    pub fn as_error(&self, code: Code) -> Error {
        let (Self::UnknownUser(error) | Self::Forbidden { error, .. }) = self;
        code.with(error.description()).caused_by(error.reason())
    }
}

/// Runs the application's pipes, in order, and then checks its `required_claims`.
///
/// Gives `state` with what the pipes said. Overrides that it has already stay on top. Where a grant is
/// judged again, `original` is what it has kept of its authorization request.
pub async fn evaluate<'a>(
    cx: &Cx<'_>,
    rp: &'a Rp,
    subject: &str,
    mut state: GlobalState,
    params: &Params,
    original: Option<&Object>,
) -> Result<GlobalState, CheckError<Denial<'a>>> {
    let denied = || Code::AccessDenied.with("this user may not use this application");
    let refusal = |pipe, message: &str| pipes::refusal(pipe, denied(), message);
    let input = || Input::new(rp, params).about(original);
    if let Some(pipe) = &rp.pipes.item {
        match pipes::call(cx, pipe, input().user(subject, &state)).await? {
            PipeReply::Success(properties) => state.item = properties,
            PipeReply::Refusal(message) => {
                return Err(Refused(Denial::UnknownUser(refusal(pipe, &message))));
            }
        }
    }
    let rules = &rp.authorization;
    if let Some(pipe) = &rules.pipe {
        match pipes::call(cx, pipe, input().user(subject, &state)).await? {
            PipeReply::Success(properties) => {
                state.overrides = properties.into_iter().chain(state.overrides).collect()
            }
            PipeReply::Refusal(message) => {
                let location = rules.location_for(&message);
                return Err(Refused(Denial::Forbidden {
                    error: refusal(pipe, &message),
                    location,
                }));
            }
        }
    }
    // Last, so that it can name what the pipes have added.
    if !rules.required_claims.is_empty()
        && let Some(name) = unmet_claims(&rules.required_claims, &state.merged()).next()
    {
        let error = denied().caused_by(format_args!("required_claims.{name} is not met"));
        return Err(Refused(Denial::Forbidden { error, location: rules.fail_location.as_deref() }));
    }
    Ok(state)
}

/// Judges a user who has signed in, and fixes the `sub` that the application will know them by.
///
/// The grant's scope and resources are the caller's to add.
pub async fn decide<'a>(
    cx: &Cx<'_>,
    rp: &'a Rp,
    wanted: AccessRequest<'_>,
) -> Result<Box<Grant>, CheckError<Denial<'a>>> {
    let AccessRequest { subject, identity, sign_in, cut_off, is_mfa, params, original } = wanted;
    let state =
        evaluate(cx, rp, subject, GlobalState::of(identity.clone()), params, original).await?;
    let mut grant = Grant {
        client_id: rp.id.clone(),
        subject: subject.to_owned(),
        sign_in: Some(sign_in),
        cut_off,
        is_mfa,
        request: original.cloned().unwrap_or_else(|| capture_for_renewal(cx, rp, params)),
        state,
        ..Grant::default()
    };
    // Falling back on the subject could make this user someone else to the application.
    if grant.map_sub(rp) { Ok(Box::new(grant)) } else { Err(Failed(unmapped_sub())) }
}

pub fn unmapped_sub() -> Error {
    Error::internal("the mapped sub has no value, or is not a string of up to 255 bytes")
}

/// What another issuer's `claims` make a user's name, by a `template` or else by their `sub`.
pub fn subject_of(rp: &Rp, template: Option<&Template>, claims: &Object) -> Option<String> {
    let sub = claims.text("sub").filter(|sub| !sub.is_empty())?;
    let Some(template) = template else {
        return Some(sub.to_owned());
    };
    let state = GlobalState { item: claims.clone(), ..GlobalState::default() };
    let facts = Facts {
        client_id: &rp.id,
        app_tag: &rp.app_tag,
        subject: sub,
        sid: None,
        state: &state,
        request: &Object::new(),
    };
    as_subject(&template.render(&facts)?)
}

/// As [`capture`]. Where pipes are asked at each refresh, it adds the parameters that only they know,
/// such as a tenant: a refresh cannot be trusted to repeat those.
fn capture_for_renewal(cx: &Cx, rp: &Rp, params: &Params) -> Object {
    let mut captured = capture(cx, rp, params);
    if rp.authorizes_on_refresh && (rp.pipes.item.is_some() || rp.authorization.pipe.is_some()) {
        let params = params.without_credentials();
        for (name, _) in params.iter().filter(|(name, _)| !is_standard(name)) {
            let field = RequestField::Parameter(name.to_owned());
            captured.set_some(&field.key(), parameter(&params, name));
        }
    }
    captured
}

/// The parts of a request that `rp`'s templates read, for a grant to keep.
pub fn capture(cx: &Cx, rp: &Rp, params: &Params) -> Object {
    let mut captured = Object::new();
    for field in &rp.tokens.request_fields {
        let value = match field {
            RequestField::Parameter(name) => parameter(&params.without_credentials(), name),
            RequestField::Header(name) => visible_header(cx.request, name).map(Value::from),
            RequestField::RemoteAddress => cx.remote_address().map(|ip| ip.to_string().into()),
        };
        captured.set_some(&field.key(), value);
    }
    captured
}
