//! What happens once the user is known, at every authorization: consent, the decision, then the grant.

use futures_util::future::try_join;

use super::consent;
use super::failure::{Destination, fail};
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Response;
use crate::base::id::Id;
use crate::config::{Endpoint, Rp};
use crate::login::pages::{self, Notice};
use crate::login::pushed;
use crate::login::request::{AuthorizationRequest, Delivery};
use crate::oauth::access::{self, AccessRequest, Denial};
use crate::oauth::cut_offs;

use crate::oauth::grants::{self, CodeTerms, Grant, GrantRecord};
use crate::oauth::sessions::{Login, Session};
use crate::oauth::tokens::seal_code;
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::browser::Click;
use crate::runtime::context::Cx;
use crate::runtime::records;

/// Asks for the user's consent if that is needed, and otherwise goes on as [`with_consent`].
pub async fn finish(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Response> {
    if matches!(request.delivery, Delivery::Account) {
        return Ok(Response::redirect(cx.config.site.url(Endpoint::Account)));
    }
    match consent::ask_if_needed(cx, request, session, login).await? {
        Some(page) => Ok(page),
        None => with_consent(cx, request, session, login).await,
    }
}

/// Gives the application its user, or tells whoever is waiting why not.
pub async fn with_consent(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Response> {
    let details = Details::of(request.rp).user(&login.subject, Some(session.id));
    let details = details.authenticator(&login.authenticator);
    let (error, destination) = match decide(cx, request, session, login).await {
        Ok(grant) => match deliver(cx, request, session, *grant).await {
            Ok(response) => {
                let scope = request.scope.member();
                audit::record(cx, Event::Authorization, Details { scope, ..details });
                return Ok(response);
            }
            Err(error) => (error, Destination::AsConfigured),
        },
        Err(Refused(Denial::Forbidden { error, location })) => {
            (error, location.map_or(Destination::ToClient, Destination::To))
        }
        Err(Refused(Denial::UnknownUser(error)) | Failed(error)) => {
            (error, Destination::AsConfigured)
        }
    };
    Ok(Box::pin(fail(cx, request, details, error, destination)).await)
}

async fn decide<'a>(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'a>,
    session: &Session,
    login: &Login,
) -> Result<Box<Grant>, CheckError<Denial<'a>>> {
    // The settings may have changed while a consent page was open.
    ensure(
        login.is_mfa() || !request.needs_mfa,
        Code::LoginRequired,
        "a second factor is needed by now",
    )?;
    let mut wanted = AccessRequest::of(cx, request.rp, session.id, login, &request.saved.params)?;
    wanted.sign_in.auth_time = login.last_proof();
    access::decide(cx, request.rp, wanted).await
}

/// Stores the grant, and hands it over: as a code, or to the device that is waiting.
async fn deliver(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    grant: Grant,
) -> Result<Response> {
    // The application asked about one user, and must not be given another (OpenID Connect
    // Core §3.1.2.2).
    ensure(
        request.saved.hinted_sub.as_deref().is_none_or(|sub| sub == grant.sub()),
        Code::LoginRequired,
        "the signed-in user is not the one in id_token_hint",
    )?;
    let grant = Grant {
        scope: request.scope.clone(),
        resources: request.resources.clone(),
        sent_to: request
            .rp
            .self_registered
            .as_ref()
            .and(consent::callback(request))
            .map(|to| to.uri().to_owned()),
        ..grant
    };

    let click = request.posted_page.map(|page| Click::new(page, &grant.subject, cx.now()));
    match &request.delivery {
        Delivery::Redirect(callback) => {
            let param = |name| request.saved.params.get(name).map(str::to_owned);
            let terms = CodeTerms {
                redirect_uri: callback.uri().to_owned(),
                challenge: request.challenge.clone(),
                nonce: param("nonce"),
                dpop_jkt: param("dpop_jkt"),
            };
            let expires = cx.now() + request.rp.tokens.ttl.code;
            let id = store(cx, request.rp, session, GrantRecord::new(grant, Some(terms), expires))
                .await?;
            if let Some(pushed) = request.saved.pushed {
                Box::pin(pushed::spend(cx, request.rp, pushed, click)).await?;
            }
            Ok(callback.send(cx, &request.page(cx), &[("code", &seal_code(cx, id)?)]))
        }
        Delivery::Account => Err(Error::internal("the account page takes no grant")),
        Delivery::Device(device) => {
            let id = store(cx, request.rp, session, GrantRecord::new(grant, None, device.expires))
                .await?;
            device.approve(cx, id, click).await?;
            Ok(pages::notice(&request.page(cx), Notice::DeviceApproved))
        }
    }
}

/// Stores a new grant while `rp` joins the session, and gives its id.
///
/// The grant names the user's ordinal at `rp`, which only joining settles. If another request has taken the
/// likely one, the grant is stored again. Nobody is told of the first copy, and it expires as a code does.
async fn store(cx: &Cx<'_>, rp: &Rp, session: &Session, record: GrantRecord) -> Result<Id> {
    let Grant { subject, .. } = &record.grant;
    let insert = async |ordinal| {
        let (id, mut record) = (cut_offs::new_id(cx, subject)?, record.clone());
        record.grant.sign_in.iter_mut().for_each(|sign_in| sign_in.ordinal = ordinal);
        records::insert(cx, grants::key(id), &record).await.map(|()| id)
    };
    let (sub, likely) = (record.grant.sub(), session.ordinal_at(rp, record.grant.sub()));
    let (sid, id) = try_join(session.join(cx, rp, subject, sub), insert(likely)).await?;
    if sid.ordinal == likely { Ok(id) } else { Box::pin(insert(sid.ordinal)).await }
}
