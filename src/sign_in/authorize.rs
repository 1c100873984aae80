//! What happens once the user is known, at every authorization: pipes, then the grant.

use super::request::Delivery;
use super::{AuthorizationRequest, Route, fail, pushed};
use crate::audit::{Details, Event};
use crate::claims::{State, capture};
use crate::context::Cx;
use crate::error::{Code, Error, Result, ensure};
use crate::grants::device::Decision;
use crate::grants::{self, CodeTerms, Grant, GrantRecord, SignIn};
use crate::http::Response;
use crate::pages::{self, Notice};
use crate::pipes::{Input, Verdict};
use crate::sessions::{Login, Session};
use crate::tokens::seal_code;

struct Failure<'a>(Error, Route<'a>);

impl From<Error> for Failure<'_> {
    fn from(error: Error) -> Self {
        Self(error, Route::AsConfigured)
    }
}

pub async fn finish(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Response> {
    let details = Details::of(request.rp).user(&login.subject, Some(session.id));
    let details = details.authenticator(&login.authenticator);
    let steps = async {
        let state = run_pipes(cx, request, login).await?;
        let mut grant = grant(cx, request, session, login, state)?;
        let sid = session.join(cx, request.rp, &grant.subject, grant.sub()).await?;
        if let Some(sign_in) = &mut grant.sign_in {
            sign_in.turn = sid.turn;
        }
        Ok(deliver(cx, request, grant).await?)
    };
    match steps.await {
        Ok(response) => {
            cx.audit(Event::Authorization, Details { scope: request.scope.member(), ..details });
            Ok(response)
        }
        Err(Failure(error, route)) => Ok(Box::pin(fail(cx, request, details, error, route)).await),
    }
}

async fn run_pipes<'a>(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'a>,
    login: &Login,
) -> Result<State, Failure<'a>> {
    let rp = request.rp;
    let input = || Input::new(rp, &request.intent.params);
    let denied = || Code::AccessDenied.with("this user may not use this application");
    let mut state = State { identity: login.properties.clone(), ..State::default() };
    if let Some(pipe) = &rp.pipes.item {
        state.item = pipe.require(cx, input().user(&login.subject, &state), denied()).await?;
    }
    if let Some(authorization) = &rp.authorization {
        let pipe = &authorization.pipe;
        match pipe.call(cx, input().user(&login.subject, &state)).await? {
            Verdict::Success(properties) => state.later = properties,
            Verdict::Refusal(message) => {
                let route = match authorization.location_for(&message) {
                    Some(location) => Route::To(location),
                    None => Route::ToClient,
                };
                return Err(Failure(pipe.refusal(denied(), &message), route));
            }
        }
    }
    Ok(state)
}

fn grant(
    cx: &Cx,
    request: &AuthorizationRequest,
    session: &Session,
    login: &Login,
    state: State,
) -> Result<Grant> {
    let rp = request.rp;
    let method = login.method_at(cx.config, rp);
    let method = method.ok_or_else(|| Code::LoginRequired.with("that sign-in no longer counts"))?;
    let mut grant = Grant {
        client_id: rp.id.clone(),
        subject: login.subject.clone(),
        scope: request.scope.clone(),
        resources: request.resources.clone(),
        sign_in: Some(SignIn {
            session: session.id,
            turn: 0,
            by: Some((login.authenticator.clone(), method.authenticator_type)),
            auth_time: login.auth_time,
            acr: method.acr,
            amr: method.amr,
        }),
        request: capture(cx, rp, &request.intent.params),
        state,
        ..Grant::default()
    };
    // Falling back on the subject could make this user someone else to the application.
    if !grant.map_sub(rp) {
        return Err(Error::internal(
            "the mapped sub has no value, or is not a string of up to 255 bytes",
        ));
    }
    ensure(
        request.intent.hinted_sub.as_deref().is_none_or(|sub| sub == grant.sub()),
        Code::LoginRequired,
        "the signed-in user is not the one in id_token_hint",
    )?;
    Ok(grant)
}

async fn deliver(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    grant: Grant,
) -> Result<Response> {
    let id = cx.new_id()?;
    match &request.delivery {
        Delivery::Redirect(callback) => {
            let param = |name| request.intent.params.get(name).map(str::to_owned);
            let terms = CodeTerms {
                redirect_uri: callback.uri().to_owned(),
                challenge: request.challenge.clone(),
                nonce: param("nonce"),
                dpop_jkt: param("dpop_jkt"),
            };
            let expires = cx.now() + request.rp.tokens.ttl.code;
            cx.insert(grants::key(id), &GrantRecord::new(grant, Some(terms), expires)).await?;
            if let Some(pushed) = request.intent.pushed {
                Box::pin(pushed::spend(cx, request.rp, pushed)).await?;
            }
            Ok(callback.send(cx, &request.page(cx), &[("code", &seal_code(cx, id)?)]))
        }
        Delivery::Device(device) => {
            cx.insert(grants::key(id), &GrantRecord::new(grant, None, device.expires)).await?;
            device.decide(cx, Decision::Approved { grant: id }).await?;
            Ok(pages::notice(&request.page(cx), Notice::DeviceApproved))
        }
    }
}
