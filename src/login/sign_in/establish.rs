//! From a finished sign-in to a session.

use super::identity;
use crate::base::error::Result;
use crate::base::time::Timestamp;
use crate::login::authenticators::{envoy, not_signed_in};
use crate::login::logout::{Cause, end_session};
use crate::login::request::AuthorizationRequest;
use crate::oauth::cut_offs::CutOff;
use crate::oauth::logins::Login;
use crate::oauth::sessions::Session;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;
use crate::runtime::records;

/// Puts `login` into the browser's session, or a new one. Its check `began` at that time.
///
/// Whatever else Envoy verified of this request joins the session too, as the same person's.
pub async fn establish(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    mut login: Login,
    began: Timestamp,
) -> Result<(Session, Login)> {
    let mut logins = envoy::identify(cx, &[])?;
    logins.retain(|other| other.authenticator != login.authenticator);
    login.beside = logins.iter().map(|other| other.subject.clone()).collect();
    records::read_ahead(cx, || logins.iter().chain([&login]).flat_map(Login::keys).collect())
        .await?;
    for login in logins.iter_mut().chain([&mut login]) {
        let noted = CutOff::for_sign_in(cx, &login.subject, began).await?;
        login.cut_off =
            noted.ok_or_else(|| not_signed_in("the user was cut off while signing in"))?;
    }
    logins.insert(0, login.clone());

    let mut current = Session::current(cx).await?;
    if let Some(old) = current.take_if(|old| identity::is_another_user(cx, request, old, &logins)) {
        let cause = Cause { reason: "another user signed in", initiator: None, hinted: None };
        request.logout_frames.replace(end_session(cx, old.id, cause).await?.frames);
    }
    let session = Session::sign_in(cx, current.map(|session| session.id), &logins).await?;
    for Login { subject, authenticator, method, .. } in &logins {
        let amr = method.as_ref().map_or(&[][..], |method| &method.amr);
        let details = Details { amr, ..Details::of(request.rp) }.user(subject, Some(session.id));
        audit::record(cx, Event::SignIn, details.authenticator(authenticator));
    }
    Ok((session, login))
}
