//! The token endpoint (RFC 6749 §3.2): it identifies the client, and picks the grant.

use super::request::{TokenRequest, Tokens};
use super::{
    authorization_code, client_credentials, device_code, jwt_bearer, refresh, token_exchange,
};
use crate::base::error::{Code, Result};
use crate::base::http::{Params, Response};
use crate::config::schema::Named;
use crate::config::{Endpoint, GrantType};
use crate::endpoints::provider::Provider;
use crate::oauth::clients::{Caller, Sender};
use crate::runtime::audit::{self, Details, Event};
use crate::runtime::context::Cx;

pub async fn handle(provider: &Provider, cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let grant_type = GrantType::parse(params.require("grant_type")?).ok_or_else(|| {
        Code::UnsupportedGrantType
            .with(format!("grant_type must be one of {}", GrantType::NAMES.join(", ")))
    })?;
    let caller = Caller::identify(cx, &provider.clients, Endpoint::Token, &params).await?;
    let details = Details { grant_type: Some(grant_type.short_name()), ..Details::of(caller.rp) };

    let tokens = grant(provider, cx, caller, grant_type, &params).await.inspect_err(|error| {
        if !matches!(error.code, Code::AuthorizationPending | Code::SlowDown) {
            audit::denial(cx, details, error);
        }
    })?;
    let (subject, sid, scope) = (tokens.subject.as_deref(), tokens.sid, tokens.scope.member());
    audit::record(cx, Event::Token, Details { subject, sid, scope, ..details });

    cx.metrics()
        .count("tokens", &[("client", caller.rp.quota_name()), ("grant", grant_type.short_name())]);
    Ok(Response::json(200, &tokens).header("pragma", "no-cache"))
}

async fn grant(
    provider: &Provider,
    cx: &Cx<'_>,
    caller: Caller<'_>,
    grant_type: GrantType,
    params: &Params,
) -> Result<Tokens> {
    // Built in each arm, since a machine must hear that it has not authenticated before all else.
    let request = || {
        caller.rp.require_grant(grant_type)?;
        Sender::read(cx, caller.rp).map(|sender| TokenRequest { cx, caller, params, sender })
    };
    match grant_type {
        GrantType::AuthorizationCode => Box::pin(authorization_code::grant(&request()?)).await,
        GrantType::RefreshToken => Box::pin(refresh::grant(&request()?)).await,
        GrantType::ClientCredentials => {
            let client = caller.authenticated()?;
            Box::pin(client_credentials::grant(&request()?, client)).await
        }
        GrantType::TokenExchange => {
            let client = caller.authenticated()?;
            Box::pin(token_exchange::grant(&request()?, client, &provider.clients.issuers)).await
        }
        GrantType::JwtBearer => {
            Box::pin(jwt_bearer::grant(&request()?, &provider.clients.issuers)).await
        }
        GrantType::DeviceCode => Box::pin(device_code::grant(&request()?)).await,
    }
}
