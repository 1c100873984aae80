//! The refresh token grant, through the resolve pipe.
//!
//! Resolving may use the token up. So whatever can be refused without the pipe is refused first, and
//! a request that fails after it leaves a note, by which the rightful client's next one succeeds.

use super::checks::{
    NOT_RENEWED, access, check_holder, check_presenter, check_reuse, reconsider, unknown,
};
use crate::base::encoding::{Members, Object};
use crate::base::error::CheckError::{Failed, Refused};
use crate::base::error::{Code, Error, Result};
use crate::base::host::Level;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::config::Pipe;
use crate::config::templates::{GlobalState, RequestField, as_subject};
use crate::endpoints::token::request::{Access, TokenRequest, Tokens};
use crate::oauth::external::{self, Alias, KnownToken, RevocationNote, user_clients};
use crate::oauth::grants::{self, Grant, GrantRecord, Holder};
use crate::oauth::session_grants::SessionGrants;
use crate::oauth::tokens::BackedBy;
use crate::oauth::validity::{Checks, Credential, why_invalid};
use crate::oauth::{cut_offs, sessions};
use crate::runtime::audit::{self, Event};
use crate::runtime::pipes::{self, Input};
use crate::runtime::records::{self, Change};
use crate::runtime::store::StoreError;

/// A token that the pipe has accepted.
struct Resolved<'a> {
    token: &'a str,
    known: Option<KnownToken>,
    id: Id,
    grant: Grant,
    /// The token that replaces it, if the pipe rotates.
    next: Option<String>,
    /// What else the pipe said, which is in the grant's state already.
    properties: Object,
    /// The state in the pipe's copy of the grant, without those.
    pipes_state: GlobalState,
    /// Whether this request has seen the grant end.
    has_ended: bool,
}

pub async fn refresh(request: &TokenRequest<'_>, pipe: &Pipe, token: &str) -> Result<Tokens> {
    let known = external::look_up(request.cx, request.caller.rp, token).await?;
    check_before_resolving(request, known.as_ref()).await?;
    let mut resolved = match resolve(request, pipe, token, known).await {
        Ok(resolved) => resolved,
        Err(error) => return Err(Box::pin(or_reuse(request, token, error)).await),
    };
    let error = match issue(request, &mut resolved).await {
        Ok(tokens) => return Ok(tokens),
        Err(error) => Box::pin(or_reuse(request, token, error)).await,
    };
    keep_successor(request, &resolved).await;
    Err(error)
}

/// A refusal may mean that another request has bound the grant while this one waited for the pipe. That
/// ends the grant, as it would if this one had come a moment later.
async fn or_reuse(request: &TokenRequest<'_>, token: &str, error: Error) -> Error {
    if error.code == Code::InvalidGrant
        && let Ok(Some(KnownToken { id, generation, record: Some(record), .. })) =
            external::look_up(request.cx, request.caller.rp, token).await
        && let Err(reuse) = check_reuse(request, id, &record, generation).await
    {
        return reuse;
    }
    error
}

/// That includes a store that is down or full.
async fn check_before_resolving(
    request: &TokenRequest<'_>,
    known: Option<&KnownToken>,
) -> Result<()> {
    let (cx, rp) = (request.cx, request.caller.rp);
    rp.requested_resources(request.params)?;
    match known {
        Some(KnownToken { is_revoked: true, .. }) => Err(unknown()),
        Some(KnownToken { id, generation, record: Some(record), .. }) => {
            check_presenter(request, *id, record, *generation).await?;
            access(request, &record.grant).await?;
            request.sender.spend_proof(cx, || record.grant.owner()).await
        }
        _ if !cx.store().has_room() => Err(StoreError::Full.into()),
        // With no persist pipe, it can only be a token that the provider never made.
        _ if rp.pipes.persist.is_none() => request.caller.authenticate_unless_public(),
        _ => Ok(()),
    }
}

async fn resolve<'a>(
    request: &TokenRequest<'_>,
    pipe: &Pipe,
    token: &'a str,
    known: Option<KnownToken>,
) -> Result<Resolved<'a>> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let successor = known.as_ref().and_then(|known| known.successor.clone());
    // The pipe's properties join claims that are filled from the authorization request. That is in
    // the grant, which only the pipe may have, so it can at least not be shown another request.
    // The address stays, since a caller cannot choose it and a pipe may refuse by it.
    let mut unknown_request = Object::new();
    let address = cx.remote_address().map(|ip| ip.to_string());
    unknown_request.set_some(&RequestField::RemoteAddress.key(), address);
    let input = Input::new(rp, request.params).about(Some(&unknown_request));
    let input = input.with("refresh_token", successor.as_deref().unwrap_or(token));
    let mut reply = pipes::require(cx, pipe, input, unknown()).await?;

    let next = pipes::take_text(pipe, &mut reply, "refresh_token")?.or(successor);
    let (id, mut grant) = match pipes::take_text(pipe, &mut reply, "grant")? {
        Some(sealed) => own_grant(request, &sealed)?,
        // Only its alias leads from such a token to its grant, which may have been ended or bound.
        None if known.as_ref().is_some_and(|known| known.is_unreadable) => {
            return Err(unknown().caused_by("no sealing secret opens the token's record"));
        }
        None => {
            let grant = foreign_grant(request, pipe, &mut reply)?;
            let id = external::adopt(cx, rp, token, &grant.subject, known.as_ref());
            (Box::pin(id).await?, grant)
        }
    };
    reply.retain(|name, _| !["subject", "client_id", "scope"].contains(&name.as_str()));
    let pipes_state = grant.state.clone();
    grant.state.overrides.extend(reply.clone());
    Ok(Resolved { token, known, id, grant, next, properties: reply, pipes_state, has_ended: false })
}

fn own_grant(request: &TokenRequest, sealed: &str) -> Result<(Id, Grant)> {
    let unopened =
        || unknown().caused_by("the resolve pipe returned a grant that no sealing secret opens");
    external::open(request.cx, sealed).ok_or_else(unopened)
}

/// For a token that the provider never made, such as one from the provider that it replaces.
fn foreign_grant(request: &TokenRequest, pipe: &Pipe, properties: &mut Object) -> Result<Grant> {
    let rp = request.caller.rp;
    let subject = properties.remove("subject").as_ref().and_then(as_subject);
    let client_id = pipes::take_text(pipe, properties, "client_id")?;
    let incomplete = || pipes::outage(pipe, "it returned neither grant, nor subject and client_id");
    let (subject, client_id) = subject.zip(client_id).ok_or_else(incomplete)?;
    let scope = pipes::take_scope(pipe, properties)?.unwrap_or_default();
    // Nothing says that this token was ever given out without the secret.
    let holder = match rp.credentials.is_none() {
        true => Holder::Unauthenticated(Default::default()),
        false => Holder::Authenticated,
    };
    let mut grant = Grant { client_id, subject, scope, holder: Some(holder), ..Grant::default() };
    grant.state.overrides = properties.clone();
    // Where the mapping has no value, `subject` is taken to be the `sub` that the client knows.
    grant.map_sub(rp);
    Ok(grant)
}

async fn issue(request: &TokenRequest<'_>, resolved: &mut Resolved<'_>) -> Result<Tokens> {
    let access = check_resolved(request, resolved).await?;
    if request.caller.rp.authorizes_on_refresh {
        renew(request, resolved).await?;
    }
    let tokens = hand_out(request, resolved, access).await?;
    // Last, so that whatever ends the grant after this finds all that the store and the pipe were given.
    resolved.has_ended = Box::pin(has_ended(request, resolved)).await?;
    if resolved.has_ended { Err(unknown()) } else { Ok(tokens) }
}

async fn check_resolved(request: &TokenRequest<'_>, resolved: &Resolved<'_>) -> Result<Access> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { known, id, grant, .. } = resolved;
    check_holder(request, grant)?;
    // A record that lasts as long as its tokens has been listed.
    let stored = known.as_ref().and_then(|known| known.record.as_ref());
    let is_listed = stored
        .is_some_and(|record| record.is_external && Some(record.expires) >= grant.refresh_until);
    if !is_listed && !grant.outlives_logout(rp) {
        SessionGrants::add(cx, *id, grant, end_of_family(request, grant)).await?;
    }
    let keys = [
        grant.session().map(sessions::key),
        Some(grants::key(*id)),
        Some(cut_offs::key(&grant.subject)),
        user_clients::key(rp, &grant.subject),
    ];
    cx.store().prefetch(|| keys.into_iter().flatten().collect()).await?;
    let until = grant.refresh_until.unwrap_or_else(|| end_of_family(request, grant));
    if user_clients::lacks(cx, rp, &grant.subject, until).await? {
        Box::pin(user_clients::add(cx, rp, &grant.subject, until)).await?;
        // A cut-off may have missed the client since its key was prefetched, so that reading goes.
        cx.store().forget(&cut_offs::key(&grant.subject));
    }
    access(request, grant).await
}

/// Asks the application's pipes again. A refusal ends the grant, in the store and at the pipe.
async fn renew(request: &TokenRequest<'_>, resolved: &mut Resolved<'_>) -> Result<()> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { id, grant, properties, has_ended, .. } = resolved;
    match reconsider(request, grant, properties.clone()).await {
        Ok(state) => {
            grant.state = state;
            Ok(())
        }
        Err(Failed(error)) => Err(error),
        Err(Refused(refusal)) => {
            grants::mark_ended(cx, *id, end_of_family(request, grant)).await?;
            audit::record(cx, Event::Revocation, grant.audit_details(rp).reason(NOT_RENEWED));
            *has_ended = true;
            Err(refusal)
        }
    }
}

async fn hand_out(
    request: &TokenRequest<'_>,
    resolved: &Resolved<'_>,
    access: Access,
) -> Result<Tokens> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { token, id, grant, next, .. } = resolved;
    request.sender.spend_proof(cx, || grant.owner()).await?;

    let tokens = request.mint(BackedBy::Grant(*id), grant, access, None).await?;
    let record = write_record(request, resolved).await?;
    let current = next.as_deref().unwrap_or(token);
    let alias = Alias {
        grant: *id,
        expires: record.expires,
        generation: record.generation,
        successor: None,
        subject: Some(grant.subject.clone()),
    };
    external::remember(cx, current, alias).await;
    if current != *token {
        let mut replaced = resolved.alias(cx.now() + rp.tokens.ttl.access_token);
        // The record counts anew if it has expired since the token got its number.
        replaced.generation = replaced.generation.min(record.generation.saturating_sub(1));
        external::remember_replaced(cx, token, replaced).await;
    }
    if grant.refresh_until.is_some() && record.grant.binding() != grant.binding() {
        // The record has the new binding. The pipe's copy makes it outlive the store as well.
        let bound = Grant { state: resolved.pipes_state.clone(), ..record.grant };
        let persisted = external::persist(cx, rp, request.params, *id, &bound, current).await;
        if let Err(error) = persisted {
            cx.log(Level::Warn, &format!("a new binding is only in the store: {}", error.reason()));
        }
    }
    Ok(Tokens { refresh_token: next.clone(), ..tokens })
}

/// Stores what the new access token rests on.
async fn write_record(request: &TokenRequest<'_>, resolved: &Resolved<'_>) -> Result<GrantRecord> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { token, id, grant, next, .. } = resolved;
    // As at minting: time passes only at an `await`.
    let (issued, expires) = (cx.now().secs(), cx.now() + rp.tokens.ttl.access_token);
    records::update(cx, grants::key(*id), |old: Option<GrantRecord>, revision| {
        if revision.is_marked {
            return Err(unknown());
        }
        let since = old.as_ref().map_or(issued, |old| old.since.min(issued));
        let mut record = old.unwrap_or_else(|| GrantRecord::new(grant.clone(), None, expires));
        // The store may know of a binding that the pipe's copy lacks.
        check_holder(request, &record.grant)?;
        record.grant = Grant { holder: record.grant.holder, ..grant.clone() };
        (record.since, record.is_external) = (since, true);
        let is_replaced = next.as_deref().is_some_and(|next| next != *token);
        record.generation = record.generation.saturating_add(is_replaced.into());
        record.external_token = Some(next.as_deref().unwrap_or(token).to_owned());
        record.bind(&request.sender.binding);

        let ends_at_logout = grant.sign_in.is_some() && !grant.outlives_logout(rp);
        let lasts = ends_at_logout || record.grant.binding() != grant.binding();
        let needed_until = if lasts { end_of_family(request, grant) } else { expires };
        record.expires = record.expires.max(needed_until);
        Ok((Change::Put(record.clone()), record))
    })
    .await
}

/// The pipe has replaced the token, and the client gets nothing. Unless the grant has ended, that
/// must not cost the token's owner their grant.
async fn keep_successor(request: &TokenRequest<'_>, resolved: &Resolved<'_>) {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { token, grant, next, .. } = resolved;
    if resolved.has_ended
        || grant.client_id == rp.id
            && matches!(Box::pin(has_ended(request, resolved)).await, Ok(true))
    {
        let current = next.as_deref().unwrap_or(token);
        external::withdraw(cx, rp, Some(current.to_owned())).await;
    } else if next.is_some() {
        let alias = resolved.alias(end_of_family(request, grant));
        external::remember(cx, token, Alias { successor: next.clone(), ..alias }).await;
    }
}

/// Whether the grant has been ended, or is being revoked, in which case this ends it.
async fn has_ended(request: &TokenRequest<'_>, resolved: &Resolved<'_>) -> Result<bool> {
    let (cx, rp) = (request.cx, request.caller.rp);
    let Resolved { token, id, grant, .. } = resolved;
    let notes = [RevocationNote::of_grant(rp, *id), RevocationNote::of_token(rp, token)];
    let mut keys = vec![grants::key(*id), cut_offs::key(&grant.subject)];
    keys.extend(notes.map(|note| note.key(cx)));
    keys.extend(grant.session().map(sessions::key));
    keys.iter().for_each(|key| cx.store().forget(key));
    cx.store().prefetch(|| keys).await?;
    if records::is_marked(cx, grants::key(*id)).await? {
        return Ok(true);
    }
    for note in notes {
        if note.is_left(cx).await? {
            grants::mark_ended(cx, *id, end_of_family(request, grant)).await?;
            return Ok(true);
        }
    }
    Ok(why_invalid(cx, rp, Credential::Grant(grant), Checks::User).await?.is_some())
}

/// When the last access token of `grant` expires. A foreign grant is taken to begin now.
fn end_of_family(request: &TokenRequest, grant: &Grant) -> Timestamp {
    let ttl = &request.caller.rp.tokens.ttl;
    grant.refresh_until.unwrap_or(request.cx.now() + ttl.refresh_token) + ttl.access_token
}

impl Resolved<'_> {
    /// The note on the presented token, as it was.
    fn alias(&self, expires: Timestamp) -> Alias {
        Alias {
            grant: self.id,
            expires,
            generation: self.known.as_ref().map_or(0, |known| known.generation),
            successor: self.known.as_ref().and_then(|known| known.successor.clone()),
            subject: Some(self.grant.subject.clone()),
        }
    }
}
