//! The page where users manage their second factors, and sign out everywhere.

use super::provider::Provider;
use crate::base::crypto::Purpose;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Method, Params, Response};
use crate::base::id::Id;
use crate::config::Endpoint;
use crate::login::factors::{CodeSet, EnrolledFactors, FactorKind};
use crate::login::logout::{LogoutCause, end_session, end_user};
use crate::login::pages::{self, AccountView, FactorRow};
use crate::login::request::{AccountUse, AuthorizationRequest, SavedRequest};
use crate::login::sign_in::{self, FactorTask};
use crate::oauth::sessions::{CookieSession, Login, Session};
use crate::runtime::audit::Event;
use crate::runtime::browser::{self, stale_page};
use crate::runtime::context::Cx;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let fields =
        if cx.request.method == Method::Post { cx.request.params()? } else { Params::default() };
    // The session that the posted page was shown to.
    let shown_to = (cx.request.method == Method::Post)
        .then(|| browser::open::<Id>(cx, Purpose::Account, fields.get("account")))
        .transpose()?;
    let changes = shown_to.is_some() && !fields.has("sign_out");
    let purpose = if changes { AccountUse::Change } else { AccountUse::View };
    let request = provider.resume(cx, SavedRequest::for_account(purpose)).await?;
    let outcome = async {
        let Some((session, login)) = sign_in::account_login(cx, &request).await? else {
            return sign_in::start(cx, &request).await;
        };
        match shown_to {
            None => show(cx, &request, &session, &login).await,
            Some(id) if id != session.id || !shows(&fields, &login) => Err(stale_page()),
            Some(_) if changes => change(cx, &request, (session, login), &fields).await,
            Some(_) => sign_out(cx, &request, &session, &login).await,
        }
    };
    Ok(sign_in::conclude(cx, &request, outcome.await).await)
}

/// Whether the posted page showed this user. Another may have signed in to the session since.
fn shows(fields: &Params, login: &Login) -> bool {
    // A page of version 0.2 does not say.
    fields.get("user").is_none_or(|shown| shown == user_field(login))
}

fn user_field(login: &Login) -> String {
    Id::derive(&[login.subject.as_bytes()]).text()
}

async fn show(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Response> {
    let enrolled = EnrolledFactors::open(cx, request.rp, &login.subject).await?;
    let rows = enrolled.devices().map(|factor| FactorRow {
        id: &factor.id,
        name: &factor.name,
        is_passkey: matches!(factor.kind, FactorKind::Passkey(_)),
        added: factor.added,
    });
    let view = AccountView {
        account: &browser::seal(cx, Purpose::Account, &session.id)?,
        user_field: &user_field(login),
        user: login.display_name(),
        factors: rows.collect(),
        unreadable: &enrolled.unreadable,
        recovery_codes: enrolled.recovery_codes().count(),
        may_change: may_change(cx, &enrolled, login),
    };
    Ok(pages::account(&request.page(cx), &view))
}

/// A stolen cookie, or a password alone, must not be enough to add a factor or take one away.
fn may_change(cx: &Cx, enrolled: &EnrolledFactors, login: &Login) -> bool {
    login.is_within(enrolled.settings.recent_sign_in, cx.now())
        && (login.is_mfa() || enrolled.is_empty())
}

async fn change(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    (session, login): (Session, Login),
    fields: &Params,
) -> Result<Response> {
    let enrolled = EnrolledFactors::open(cx, request.rp, &login.subject).await?;
    if !may_change(cx, &enrolled, &login) {
        return sign_in::start(cx, request).await;
    }
    if fields.has("add") {
        return sign_in::ask_for_factor(
            cx,
            request,
            &enrolled,
            FactorTask::Enrol,
            (login.clone(), cx.now(), Some(session.id)),
        )
        .await;
    }
    if fields.has("new_codes") {
        ensure(enrolled.devices().next().is_some(), Code::InvalidRequest, "add a factor first")?;
        let page = Id::derive(&[fields.require("account")?.as_bytes()]);
        let set = CodeSet::draw(cx, &login.subject, page).await?;
        let codes = set.save(cx, &enrolled, &login).await?;
        set.note_shown(cx).await?;
        enrolled.audit(Event::FactorAdded, Some(&FactorKind::RecoveryCode(String::new())));
        return Ok(pages::recovery_codes(&request.page(cx), &codes, None));
    }
    if let Some(id) = fields.get("remove") {
        remove(&enrolled, id).await?;
    }
    Ok(Response::redirect(cx.config.site.url(Endpoint::Account)))
}

/// A factor that is gone already is no error, so that a second click does no harm.
async fn remove(enrolled: &EnrolledFactors<'_>, id: &str) -> Result<()> {
    let device = enrolled.devices().find(|factor| factor.id == id);
    if device.is_none() && !enrolled.unreadable.iter().any(|own| own == id) {
        return Ok(());
    }
    // With the last factor go its recovery codes: first, or a failure would leave them to be asked for.
    let is_last = enrolled.devices().count() + enrolled.unreadable.len() == 1;
    let codes = enrolled.recovery_codes().filter(|_| is_last).map(|code| &*code.id);
    let ids: Vec<_> = codes.chain([id]).collect();
    enrolled.note_removal(&ids).await?;
    enrolled.audit(Event::FactorRemoved, device.map(|factor| &factor.kind));
    enrolled.delete(&ids).await
}

async fn sign_out(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Response> {
    const REASON: &str = "the user signed out everywhere";
    let actions =
        end_session(cx, session.id, LogoutCause { reason: REASON, initiator: None, hinted: None })
            .await?;
    end_user(cx, &login.subject, REASON, None).await?;
    CookieSession::clear(cx);
    Ok(actions.respond(cx, request.page(cx), None, None).await)
}
