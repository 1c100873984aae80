//! The client credentials grant (RFC 6749 §4.4). It writes nothing to the store.

use super::exchange::Access;
use super::{Exchange, Tokens};
use crate::claims::{as_subject, capture};
use crate::clients::Authenticated;
use crate::codec::{Members, Object};
use crate::config::{Pipe, Rp};
use crate::error::{Code, Error, Result};
use crate::grants::Grant;
use crate::pipes::Input;
use crate::scope::Scope;
use crate::store::Payer;
use crate::tokens::{Anchor, epoch};

pub async fn grant(exchange: &Exchange<'_>, client: Authenticated<'_>) -> Result<Tokens> {
    let (cx, params, rp) = (exchange.cx, exchange.params, client.rp());
    let requested = params.get("scope").map(Scope::parse).transpose()?;
    let pipe = rp.pipes.client_credentials.as_deref();
    // With no `resources` to go by, `resource` is for the pipe to judge, and sets no audience.
    let audience = match pipe {
        Some(_) if rp.resources.is_empty() => Vec::new(),
        _ => rp.requested_resources(params)?,
    };
    exchange.sender.spend_proof(cx, || Payer::Client(rp.id.clone())).await?;

    let mut grant =
        Grant { subject: rp.id.clone(), request: capture(cx, rp, params), ..Grant::default() };
    let scope = match pipe {
        None => match requested {
            Some(requested) => requested.grant(|name| is_listed(rp, name))?,
            None => rp.scopes.clone().unwrap_or_default(),
        },
        Some(pipe) => {
            let refused = Code::UnauthorizedClient.with("this client is not granted a token");
            let mut reply = Box::pin(pipe.require(cx, Input::new(rp, params), refused)).await?;
            let granted = pipe.take_scope(&mut reply)?;
            if let Some(token) = pipe.take_text(&mut reply, "access_token")? {
                return finished(exchange, pipe, token, granted, &reply);
            }
            grant.subject =
                reply.remove("subject").as_ref().and_then(as_subject).unwrap_or(grant.subject);
            grant.state.item = reply;
            match granted {
                Some(granted) => granted.only(|name| rp.scopes.is_none() || is_listed(rp, name)),
                None => requested
                    .or(rp.scopes.clone())
                    .unwrap_or_default()
                    .only(|name| is_listed(rp, name)),
            }
        }
    };
    // A `sub` that is mapped from a user's properties has no value here, and the client stands in.
    grant.map_sub(rp);
    exchange.mint(Anchor::Epoch(epoch(cx).await?), &grant, Access { scope, audience }, None)
}

fn is_listed(rp: &Rp, name: &str) -> bool {
    rp.scopes.as_ref().is_some_and(|scopes| scopes.contains(name))
}

/// Passes on a token that the pipe made.
fn finished(
    exchange: &Exchange,
    pipe: &Pipe,
    access_token: String,
    scope: Option<Scope>,
    reply: &Object,
) -> Result<Tokens> {
    let rp = exchange.caller.rp;
    if rp.requires_dpop || rp.certificate_bound_tokens {
        let cause = format!(
            "pipe {} returned a finished token, which cannot be bound as the client requires",
            pipe.id
        );
        return Err(Error::internal(cause));
    }
    Ok(Tokens {
        access_token,
        token_type: "Bearer",
        expires_in: reply.seconds("expires_in").or_else(|| reply.text("expires_in")?.parse().ok()),
        scope: scope.unwrap_or_default(),
        ..Tokens::default()
    })
}
