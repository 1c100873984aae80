//! The client credentials grant (RFC 6749 §4.4). It writes nothing to the store.

use futures_util::future::try_join;

use super::request::{Access, TokenRequest, Tokens};
use crate::base::encoding::{Members, Object};
use crate::base::error::{Code, Error, Result};
use crate::base::scope::Scope;
use crate::base::time::Timestamp;
use crate::config::templates::as_subject;
use crate::config::{Pipe, Rp};
use crate::oauth::access::capture;
use crate::oauth::clients::Authenticated;
use crate::oauth::cut_offs::CutOff;
use crate::oauth::grants::Grant;
use crate::oauth::tokens::BackedBy;
use crate::runtime::pipes::{self, Input};
use crate::runtime::records::epoch;
use crate::runtime::store::QuotaOwner;

pub async fn grant(request: &TokenRequest<'_>, client: Authenticated<'_>) -> Result<Tokens> {
    let (cx, params, rp) = (request.cx, request.params, client.rp());
    let requested = params.get("scope").map(Scope::parse).transpose()?;
    let pipe = rp.pipes.client_credentials.as_deref();
    // With no `resources` to go by, `resource` is for the pipe to judge, and sets no audience.
    let audience = match pipe {
        Some(_) if rp.resources.is_empty() => Vec::new(),
        _ => rp.requested_resources(params)?,
    };
    request.sender.spend_proof(cx, || QuotaOwner::of(rp)).await?;

    let began = cx.now();
    let mut grant =
        Grant { subject: rp.id.clone(), request: capture(cx, rp, params), ..Grant::default() };
    grant.state.identity = request.caller.workload.cloned().unwrap_or_default();
    let scope = match pipe {
        None => match requested {
            Some(requested) => requested.grant(|name| is_listed(rp, name))?,
            None => rp.scopes.clone().unwrap_or_default(),
        },
        Some(pipe) => {
            let refused = Code::UnauthorizedClient.with("this client is not granted a token");
            let input = Input::new(rp, params).state(&grant.state);
            let mut reply = Box::pin(pipes::require(cx, pipe, input, refused)).await?;
            let granted = pipes::take_scope(pipe, &mut reply)?;
            if let Some(token) = pipes::take_text(pipe, &mut reply, "access_token")? {
                return finished(request, pipe, token, granted, &reply);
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
    let access = Access { scope, audience, until: Timestamp::NEVER };
    let (epoch, cut_off) = match grant.subject == rp.id {
        true => (epoch(cx).await?, Some(CutOff::default())),
        // The pipe has named a user, whose next cut-off must end the token.
        false => {
            Box::pin(try_join(epoch(cx), CutOff::for_sign_in(cx, &grant.subject, began))).await?
        }
    };
    grant.cut_off = cut_off.ok_or_else(|| {
        Code::UnauthorizedClient.with("the token's subject was revoked during this request")
    })?;
    request.mint(BackedBy::Epoch(epoch), &grant, access, None).await
}

fn is_listed(rp: &Rp, name: &str) -> bool {
    rp.scopes.as_ref().is_some_and(|scopes| scopes.contains(name))
}

/// Passes on a token that the pipe made.
fn finished(
    request: &TokenRequest,
    pipe: &Pipe,
    access_token: String,
    scope: Option<Scope>,
    reply: &Object,
) -> Result<Tokens> {
    let rp = request.caller.rp;
    // It would be a bearer token, which this client's settings forbid.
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
