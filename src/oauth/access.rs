//! The one decision on access: may this user have this application, and with which claims?
//!
//! Whatever gives an application a user asks [`decide`], so that `pipe_id`, `authorization`,
//! `required_claims` and the mapped `sub` mean the same in every flow.

use serde_json::Value;

use super::grants::{Grant, SignIn};
use super::sessions::Login;
use crate::base::codec::{Members, Object};
use crate::base::error::{Code, Error, Result};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::config::Rp;
use crate::config::templates::{RequestField, State};
use crate::config::unmet_claims;
use crate::runtime::context::Cx;
use crate::runtime::pipes::{self, Input, Verdict, parameter, visible_header};

/// A user who wants an application, and the request in which they do.
pub struct Applicant<'a> {
    pub subject: &'a str,
    /// What the authenticator said of them.
    pub identity: &'a Object,
    pub sign_in: SignIn,
    pub params: &'a Params,
}

impl<'a> Applicant<'a> {
    /// The user of one of a session's logins, if that login counts at `rp`.
    pub fn of(cx: &Cx, rp: &Rp, session: Id, login: &'a Login, params: &'a Params) -> Result<Self> {
        let method = login.method_at(cx.config, rp);
        let method =
            method.ok_or_else(|| Code::LoginRequired.with("that sign-in no longer counts"))?;
        let sign_in = SignIn {
            session,
            // Known only once the `sub` is.
            turn: 0,
            by: Some((login.authenticator.clone(), method.authenticator_type)),
            auth_time: login.auth_time,
            acr: method.acr,
            amr: method.amr,
        };
        Ok(Self { subject: &login.subject, identity: &login.properties, sign_in, params })
    }
}

/// The answer of [`decide`]. A pipe's outage is no answer, but an error.
pub enum Decision<'a> {
    /// A grant with the user and their claims. Its scope and resources are the caller's to add.
    Granted(Box<Grant>),
    /// `pipe_id` refused: it does not know the user, or has them disabled.
    Unknown(Error),
    /// The authorization pipe refused, or `required_claims` is not met. `location` is where the
    /// operator sends such users, if anywhere.
    Refused { error: Error, location: Option<&'a str> },
}

/// Runs the application's pipes, in order, and fixes the `sub` that it will know the user by.
pub async fn decide<'a>(cx: &Cx<'_>, rp: &'a Rp, applicant: Applicant<'_>) -> Result<Decision<'a>> {
    let Applicant { subject, identity, sign_in, params } = applicant;
    let denied = || Code::AccessDenied.with("this user may not use this application");
    let refusal = |pipe, message: &str| pipes::refusal(pipe, denied(), message);

    let mut state = State { identity: identity.clone(), ..State::default() };
    if let Some(pipe) = &rp.pipes.item {
        match pipes::call(cx, pipe, Input::new(rp, params).user(subject, &state)).await? {
            Verdict::Success(properties) => state.item = properties,
            Verdict::Refusal(message) => return Ok(Decision::Unknown(refusal(pipe, &message))),
        }
    }
    let rules = &rp.authorization;
    if let Some(pipe) = &rules.pipe {
        match pipes::call(cx, pipe, Input::new(rp, params).user(subject, &state)).await? {
            Verdict::Success(properties) => state.overrides = properties,
            Verdict::Refusal(message) => {
                let location = rules.location_for(&message);
                return Ok(Decision::Refused { error: refusal(pipe, &message), location });
            }
        }
    }
    if !rules.required_claims.is_empty()
        && let Some(name) = unmet_claims(&rules.required_claims, &state.merged()).next()
    {
        let error = denied().caused_by(format_args!("required_claims.{name} is not met"));
        return Ok(Decision::Refused { error, location: rules.fail_location.as_deref() });
    }

    let mut grant = Grant {
        client_id: rp.id.clone(),
        subject: subject.to_owned(),
        sign_in: Some(sign_in),
        request: capture(cx, rp, params),
        state,
        ..Grant::default()
    };
    // Falling back on the subject could make this user someone else to the application.
    if !grant.map_sub(rp) {
        let cause = "the mapped sub has no value, or is not a string of up to 255 bytes";
        return Err(Error::internal(cause));
    }
    Ok(Decision::Granted(Box::new(grant)))
}

/// The parts of a request that `rp`'s templates read. A grant keeps these, and no more of it.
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
