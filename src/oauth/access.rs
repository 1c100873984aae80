//! The one decision on access: may this user have this application, and with which claims?
//!
//! Whatever gives an application a user asks [`decide`], so that `pipe_id`, `authorization` and the
//! mapped `sub` mean the same in every flow.

use serde_json::Value;

use super::grants::{Grant, SignIn};
use crate::base::codec::{Members, Object};
use crate::base::error::{Code, Error, Result};
use crate::base::http::Params;
use crate::config::Rp;
use crate::config::templates::{RequestField, State};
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

/// The answer of [`decide`]. A pipe's outage is no answer, but an error.
pub enum Decision<'a> {
    /// A grant with the user and their claims. Its scope and resources are the caller's to add.
    Granted(Box<Grant>),
    /// `pipe_id` refused: it does not know the user, or has them disabled.
    Unknown(Error),
    /// The authorization pipe refused. `location` is where the operator sends such users, if anywhere.
    Refused { error: Error, location: Option<&'a str> },
}

/// Runs the application's pipes, in order, and fixes the `sub` that it will know the user by.
pub async fn decide<'a>(cx: &Cx<'_>, rp: &'a Rp, applicant: Applicant<'_>) -> Result<Decision<'a>> {
    let Applicant { subject, identity, sign_in, params } = applicant;
    let refusal = |pipe, message: &str| {
        pipes::refusal(
            pipe,
            Code::AccessDenied.with("this user may not use this application"),
            message,
        )
    };
    let mut state = State { identity: identity.clone(), ..State::default() };
    if let Some(pipe) = &rp.pipes.item {
        match pipes::call(cx, pipe, Input::new(rp, params).user(subject, &state)).await? {
            Verdict::Success(properties) => state.item = properties,
            Verdict::Refusal(message) => return Ok(Decision::Unknown(refusal(pipe, &message))),
        }
    }
    if let Some(authorization) = &rp.authorization {
        let pipe = &authorization.pipe;
        match pipes::call(cx, pipe, Input::new(rp, params).user(subject, &state)).await? {
            Verdict::Success(properties) => state.overrides = properties,
            Verdict::Refusal(message) => {
                let location = authorization.location_for(&message);
                return Ok(Decision::Refused { error: refusal(pipe, &message), location });
            }
        }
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
