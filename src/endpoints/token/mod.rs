//! The token endpoint (RFC 6749 §3.2): what all grants share, then one file a grant.

mod authorization_code;
mod client_credentials;
mod device_code;
mod exchange;
mod kept_refresh_token;
mod refresh_token;

use serde::Serialize;

use crate::audit::{Details, Event};
use crate::clients::{Caller, Sender};
use crate::config::{Endpoint, GrantType};
use crate::context::Cx;
use crate::error::{Code, Result};
use crate::http::{Params, Response};
use crate::id::Id;
use crate::scope::Scope;
use exchange::Exchange;

/// RFC 6749 §5.1.
#[derive(Default, Serialize)]
struct Tokens {
    access_token: String,
    token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_in: Option<u64>,
    #[serde(skip_serializing_if = "Scope::is_empty")]
    scope: Scope,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    /// For the audit event.
    #[serde(skip)]
    subject: Option<String>,
    #[serde(skip)]
    sid: Option<Id>,
}

pub async fn handle(cx: &Cx<'_>) -> Result<Response> {
    let params = cx.request.params()?;
    let grant_type = GrantType::parse(params.require("grant_type")?).ok_or_else(|| {
        Code::UnsupportedGrantType
            .with(format!("grant_type must be one of {}", GrantType::NAMES.join(", ")))
    })?;
    let caller = Caller::identify(cx, Endpoint::Token, &params).await?;
    let details = Details { grant_type: Some(grant_type.short_name()), ..Details::of(caller.rp) };

    let tokens = grant(cx, caller, grant_type, &params).await.inspect_err(|error| {
        if !matches!(error.code, Code::AuthorizationPending | Code::SlowDown) {
            cx.audit_denial(details, error);
        }
    })?;
    let (subject, sid, scope) = (tokens.subject.as_deref(), tokens.sid, tokens.scope.member());
    cx.audit(Event::Token, Details { subject, sid, scope, ..details });

    cx.metrics().count("tokens", &[("client", &caller.rp.id), ("grant", grant_type.short_name())]);
    Ok(Response::json(200, &tokens).header("pragma", "no-cache"))
}

async fn grant(
    cx: &Cx<'_>,
    caller: Caller<'_>,
    grant_type: GrantType,
    params: &Params,
) -> Result<Tokens> {
    if grant_type == GrantType::ClientCredentials {
        caller.authenticated()?;
    }
    caller.rp.require_grant(grant_type)?;
    let exchange = Exchange { cx, caller, params, sender: Sender::read(cx, caller.rp)? };
    match grant_type {
        GrantType::AuthorizationCode => Box::pin(authorization_code::grant(&exchange)).await,
        GrantType::RefreshToken => Box::pin(refresh_token::grant(&exchange)).await,
        GrantType::ClientCredentials => {
            Box::pin(client_credentials::grant(&exchange, caller.authenticated()?)).await
        }
        GrantType::DeviceCode => Box::pin(device_code::grant(&exchange)).await,
    }
}
