//! What every authenticator ends in: a login, or the one refusal that users see.

use crate::base::encoding::Object;
use crate::base::error::{Code, Error, Result};
use crate::base::time::Timestamp;
use crate::config::templates::is_subject;
use crate::config::{Authenticator, SubjectSource};
use crate::oauth::cut_offs::CutOff;
use crate::oauth::sessions::{Login, SignInMethod, is_always_mfa};
use crate::runtime::context::Cx;

/// The user whom `by` calls `name`, with its prefix, and kept out of the other authenticators' subjects.
pub fn login(
    cx: &Cx,
    by: &Authenticator,
    name: &str,
    auth_time: Option<Timestamp>,
    properties: Object,
) -> Result<Login> {
    let subject = [by.subject_prefix.as_deref().unwrap_or_default(), name].concat();
    // Or a user could register the name `google:123` at one source, and be that user of another.
    if let Some(other) = cx.config.other_owner(&subject, SubjectSource::Authenticator(by)) {
        return Err(not_signed_in(format_args!(
            "{} gave a subject with the prefix of {other}",
            by.id
        )));
    }
    // Applications may rely on that length (OpenID Connect Core §2).
    if !is_subject(&subject) {
        return Err(not_signed_in(format_args!(
            "{} gave a subject that is over 255 bytes, or not one line",
            by.id
        )));
    }
    Ok(login_as(cx, by, subject, auth_time, properties))
}

/// The same for a `subject` that is whole already.
pub fn login_as(
    cx: &Cx,
    by: &Authenticator,
    subject: String,
    auth_time: Option<Timestamp>,
    properties: Object,
) -> Login {
    let mut method = SignInMethod::of(by);
    // The operator's word: in the authenticator's own `acr`, or on what its upstream says.
    let says_so = is_always_mfa(cx.config, by);
    if says_so || by.mechanism.counts_as_mfa().is_some_and(|values| values.is_met_by(&properties)) {
        method.add_factor(cx.config, None);
    }
    let (authenticator, method) = (by.id.clone(), Some(method));
    Login {
        authenticator,
        subject,
        at: cx.now(),
        auth_time,
        is_undated: false,
        factor_time: None,
        properties,
        method,
        aliases: Vec::new(),
        // Noted when it joins a session.
        cut_off: CutOff::default(),
        usage: None,
        id_token: None,
    }
}

/// A failed sign-in. Its `cause` is for the log: the user learns nothing of which check it was.
pub fn not_signed_in(cause: impl std::fmt::Display) -> Error {
    Code::AccessDenied.with("the user could not be signed in").caused_by(cause)
}
