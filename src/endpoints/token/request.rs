//! A token request, its response, and the steps in between that the grants share.
//!
//! They come in an order that makes stopping after any one safe: check, make the tokens, tell the
//! persist pipe, and only then the one write that uses up the code or the refresh token.

use futures_util::future::join;
use serde::Serialize;

use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Params;
use crate::base::id::Id;
use crate::base::scope::{OPENID, Scope};
use crate::base::time::{Timestamp, whole_secs};
use crate::oauth::clients::{Caller, Sender};
use crate::oauth::cut_offs::User;
use crate::oauth::external;
use crate::oauth::grants::{self, Grant, GrantRecord, Holder};
use crate::oauth::session_grants::SessionGrants;
use crate::oauth::tokens::{AccessToken, BackedBy, RefreshToken, id_token};
use crate::oauth::validity::{Checks, Credential, Reason, why_invalid};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Revision};

/// One token request.
pub struct TokenRequest<'a> {
    pub cx: &'a Cx<'a>,
    pub caller: Caller<'a>,
    pub params: &'a Params,
    pub sender: Sender,
}

/// What one access token is to allow.
pub struct Access {
    pub scope: Scope,
    pub audience: Vec<String>,
    /// When it must expire at the latest.
    pub until: Timestamp,
}

impl TokenRequest<'_> {
    /// The record of one of this client's grants, or `unknown`.
    pub async fn own_record(
        &self,
        id: Id,
        unknown: fn() -> Error,
    ) -> Result<(GrantRecord, Revision)> {
        let (record, revision) = grants::read(self.cx, id).await?;
        // One client must not redeem or refresh another's grant (RFC 6749 §4.1.3, §6).
        let own = record.filter(|record| record.grant.client_id == self.caller.rp.id);
        Ok((own.ok_or_else(unknown)?, revision))
    }

    /// Fails with `invalid_grant` unless `credential`, which is this client's, holds on these `checks`.
    pub async fn require_valid(&self, credential: Credential<'_>, checks: Checks) -> Result<()> {
        refuse_if(why_invalid(self.cx, self.caller.rp, credential, checks).await?)
    }

    /// What the request asks for of `grant`: never more, and nothing that the client has since lost.
    pub fn access(&self, grant: &Grant, narrowed: Option<&str>) -> Result<Access> {
        let rp = self.caller.rp;
        let remaining = grant.remaining_scope(rp);
        let scope = match narrowed
            .map(Scope::parse)
            .transpose()?
            .filter(|asked| !rp.leaves_scope_open(asked))
        {
            None => remaining,
            // Libraries repeat the scope that they signed in with, so what was dropped then is now.
            Some(asked) => {
                let scope = asked.only(|name| rp.may_have(name));
                // The user has agreed to no more (RFC 6749 §6).
                let narrows =
                    !scope.is_empty() && scope.names().all(|name| remaining.contains(name));
                ensure(narrows, Code::InvalidScope, "scope can only narrow what was granted")?;
                scope
            }
        };

        let granted: Vec<_> = grant.resources.iter().filter_map(|one| rp.resource(one)).collect();
        let mut audience = rp.requested_resources(self.params)?;
        // A client may name its resource only now, unless that would get it past a pipe or a user.
        let may_name_late =
            grant.resources.is_empty() && rp.authorization.pipe.is_none() && !rp.requires_consent;
        ensure(
            may_name_late || audience.iter().all(|resource| granted.contains(&&**resource)),
            Code::InvalidTarget,
            "resource is not one that the authorization request named",
        )?;
        if audience.is_empty() && !grant.resources.is_empty() {
            audience.extend(granted.into_iter().map(str::to_owned));
            // Or a grant for certain resources would give a token that is held to none.
            ensure(
                !audience.is_empty(),
                Code::InvalidTarget,
                "the grant's resources are no longer this client's",
            )?;
        }
        Ok(Access { scope, audience, until: Timestamp::NEVER })
    }

    /// The access token, and an ID token where there is a user and the scope asks for one.
    pub async fn mint(
        &self,
        backed_by: BackedBy,
        grant: &Grant,
        access: Access,
        nonce: Option<&str>,
    ) -> Result<Tokens> {
        let (cx, rp) = (self.cx, self.caller.rp);
        let has_user = matches!(backed_by, BackedBy::Grant(_));
        // An ID token says that the user signed in to this client, which after an exchange is not
        // so.
        let identifies = has_user && grant.chain.is_none() && access.scope.contains(OPENID);
        let signs = identifies || rp.tokens.access_token_signer.is_some();
        if signs && !cx.host.wait_to_sign(rp.quota_name()).await {
            return Err(Code::TemporarilyUnavailable
                .with("too many tokens are waiting to be signed; try again"));
        }
        let issued = cx.now().secs();
        let lifetime =
            whole_secs(rp.tokens.ttl.access_token).min(access.until.secs().saturating_sub(issued));
        let token = AccessToken {
            backed_by,
            id: cx.new_id()?,
            client_id: rp.id.clone(),
            scope: access.scope.clone(),
            audience: access.audience,
            binding: self.sender.binding.clone(),
            issued,
            expires: issued + lifetime,
            user: (!has_user && grant.subject != rp.id)
                .then(|| User { subject: grant.subject.clone(), cut_off: grant.cut_off }),
        };
        let access_token = token.encode(cx, rp, grant)?;
        Ok(Tokens {
            id_token: identifies
                .then(|| id_token(cx, rp, grant, &access.scope, nonce, &access_token))
                .transpose()?,
            access_token,
            token_type: self.sender.binding.token_type(),
            expires_in: Some(lifetime),
            scope: access.scope,
            refresh_token: None,
            issued_token_type: None,
            resource: None,
            subject: has_user.then(|| grant.subject.clone()),
            sid: grant.session(),
        })
    }

    /// The record's current refresh token, once any persist pipe has it.
    pub async fn refresh_token(&self, id: Id, record: &mut GrantRecord) -> Result<String> {
        let token = RefreshToken { grant: id, generation: record.generation }.seal(self.cx)?;
        let rp = self.caller.rp;
        external::persist(self.cx, rp, self.params, id, &record.grant, &token).await?;
        record.external_token = rp.pipes.persist.as_ref().map(|_| token.clone());
        Ok(token)
    }

    /// A grant's first tokens. `None` if another request redeemed it first.
    pub async fn redeem(
        &self,
        id: Id,
        mut record: GrantRecord,
        revision: Revision,
    ) -> Result<Option<Tokens>> {
        let (cx, rp) = (self.cx, self.caller.rp);
        let ttl = &rp.tokens.ttl;
        let refresh_until = rp.issues_refresh_tokens.then(|| cx.now() + ttl.refresh_token);
        record.grant.holder = Some(self.holder());
        record.grant.refresh_until = refresh_until;
        record.is_external = refresh_until.is_some() && rp.pipes.keep_refresh_tokens();
        // An external grant that logout does not end needs nothing of the store between its refreshes.
        let only_in_pipes = record.is_external && record.grant.outlives_logout(rp);
        let stored_until = refresh_until.filter(|_| !only_in_pipes);
        record.expires = stored_until.unwrap_or(cx.now()) + ttl.access_token;
        if stored_until.is_some() {
            SessionGrants::add(cx, id, &record.grant, record.expires).await?;
        }
        // A logout or a cut-off is looked for along with the write. A pipe hears of the token before that.
        let checks = if rp.pipes.persist.is_some() { Checks::All } else { Checks::Settings };
        self.require_valid(Credential::Code(&record), checks).await?;
        let access = self.access(&record.grant, None)?;
        self.sender.spend_proof(cx, || record.grant.owner()).await?;

        let nonce = record.code.as_mut().and_then(|terms| terms.nonce.take());
        let mut tokens =
            self.mint(BackedBy::Grant(id), &record.grant, access, nonce.as_deref()).await?;
        if refresh_until.is_some() {
            tokens.refresh_token = Some(self.refresh_token(id, &mut record).await?);
        }
        let why_revoked = why_invalid(cx, rp, Credential::Code(&record), Checks::User);
        let (why_revoked, is_written) =
            join(why_revoked, records::put(cx, revision, &record)).await;
        let (why_revoked, is_written) = (why_revoked?, is_written?);
        if is_written && why_revoked.is_none() {
            return Ok(Some(tokens));
        }
        external::withdraw(cx, rp, record.external_token).await;
        if is_written {
            Box::pin(grants::end(cx, rp, id)).await?;
        }
        refuse_if(why_revoked).map(|()| None)
    }

    /// How this request has proved itself, which every refresh must repeat.
    pub fn holder(&self) -> Holder {
        if self.caller.is_authenticated() {
            Holder::Authenticated
        } else {
            Holder::Unauthenticated(self.sender.binding.clone())
        }
    }

    /// Ends a grant whose code or refresh token two parties have had, and gives the error to answer.
    pub async fn revoke_reused(&self, id: Id, description: &'static str) -> Error {
        self.revoke(id, description).await.err().unwrap_or(Code::InvalidGrant.with(description))
    }

    /// Ends a grant, and has the pipes forget its token.
    pub async fn revoke(&self, id: Id, reason: &str) -> Result<()> {
        let (cx, rp) = (self.cx, self.caller.rp);
        let record = grants::revoke(cx, rp, id, reason).await?;
        external::withdraw(cx, rp, record.and_then(|record| record.external_token)).await;
        Ok(())
    }
}

fn refuse_if(why: Option<Reason>) -> Result<()> {
    why.map_or(Ok(()), |why| Err(Code::InvalidGrant.with(why.description())))
}

/// RFC 6749 §5.1.
#[derive(Default, Serialize)]
pub struct Tokens {
    pub access_token: String,
    pub token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_in: Option<u64>,
    #[serde(skip_serializing_if = "Scope::is_empty")]
    pub scope: Scope,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    /// RFC 8693 §2.2.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issued_token_type: Option<&'static str>,
    /// The audiences, for an identity assertion grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<serde_json::Value>,
    /// For the audit event.
    #[serde(skip)]
    pub subject: Option<String>,
    #[serde(skip)]
    pub sid: Option<Id>,
}
