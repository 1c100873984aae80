//! An access token that is valid right now: finding it, what it says, and revoking it.

use std::time::Duration;

use super::access::{AccessToken, BackedBy, EmbeddedClaims, jwt_has_audience};
use crate::base::encoding::{Members, Object};
use crate::base::error::Result;
use crate::base::time::Timestamp;
use crate::config::Rp;
use crate::oauth::clients;
use crate::oauth::cut_offs::{CutOff, User};
use crate::oauth::grants::{self, Grant, GrantRecord};
use crate::oauth::validity::{Checks, Credential, revocation_key, why_invalid};
use crate::runtime::context::Cx;
use crate::runtime::records::{self, Change};
use crate::runtime::store::QuotaOwner;

/// A revocation outlasts its token, for replicas whose clocks are behind.
const CLOCK_MARGIN: Duration = Duration::from_secs(60);

/// A token that has been checked against the clock, the configuration and the store.
pub struct ActiveToken<'a> {
    pub token: AccessToken,
    pub rp: &'a Rp,
    /// `None` for a machine's token.
    pub grant: Option<Grant>,
    embedded: EmbeddedClaims,
}

/// What a valid token says.
pub struct Introspection {
    /// All that it would say as a JWT, and its `token_type`.
    pub claims: Object,
    /// See [`AccessToken::has_audience`].
    pub has_audience: bool,
}

impl<'a> ActiveToken<'a> {
    /// `None` if `text` is no valid access token, whatever the reason. An outage is an error.
    pub async fn find(cx: &'a Cx<'a>, text: &str) -> Result<Option<Self>> {
        let Some(decoded) = AccessToken::decode(cx, text) else { return Ok(None) };
        Self::check(cx, decoded, Checks::All).await
    }

    /// The same, for a token that has been decoded already, and on these `checks`.
    pub async fn check(
        cx: &'a Cx<'a>,
        (token, embedded): (AccessToken, EmbeddedClaims),
        checks: Checks,
    ) -> Result<Option<Self>> {
        let (id, issued, expires) = (token.id, token.issued, token.expiry());
        // An expired token is not worth a call to the store.
        let Some(rp) = clients::known(cx, &token.client_id).filter(|_| cx.now() < expires) else {
            return Ok(None);
        };
        let (record, user) = match token.backed_by {
            BackedBy::Grant(id) => (grants::read(cx, id).await?.0, None),
            BackedBy::Epoch(_) => (None, machines_user(rp, &token, &embedded)),
        };
        let credential = match (token.backed_by, &record) {
            (BackedBy::Grant(_), None) => return Ok(None),
            (BackedBy::Grant(_), Some(record)) => {
                Credential::AccessToken { record, id, issued, expires }
            }
            (BackedBy::Epoch(epoch), _) => {
                Credential::MachineToken { id, epoch, expires, user: user.as_ref() }
            }
        };
        let holds = why_invalid(cx, rp, credential, checks).await?.is_none();
        Ok(holds.then(|| Self { token, rp, grant: record.map(|record| record.grant), embedded }))
    }

    /// Whose share is taken by what is stored about this token.
    pub fn owner(&self) -> QuotaOwner {
        self.grant.as_ref().map_or_else(|| QuotaOwner::of(self.rp), Grant::owner)
    }

    /// A JWT's payload.
    pub fn jwt_claims(&self) -> Option<&Object> {
        match &self.embedded {
            EmbeddedClaims::All(claims) => Some(claims),
            EmbeddedClaims::Mapped(_) => None,
        }
    }

    pub fn introspect(self, issuer: &str) -> Introspection {
        let token = &self.token;
        let of_mapped = |mapped| (token.has_audience(&mapped), token.claims(issuer, mapped));
        let (has_audience, mut claims) = match (self.embedded, &self.grant) {
            (EmbeddedClaims::All(claims), grant) => {
                // A JWT of version 0.2 does not say that it chose the issuer, but its grant may.
                let was_asked = grant.as_ref().is_some_and(|grant| !grant.resources.is_empty());
                (was_asked || jwt_has_audience(&claims, issuer), claims)
            }
            (EmbeddedClaims::Mapped(own), None) => of_mapped(own),
            (EmbeddedClaims::Mapped(_), Some(grant)) => {
                of_mapped(AccessToken::mapped_claims(self.rp, grant))
            }
        };
        claims.set("token_type", token.binding.token_type());
        Introspection { claims, has_audience }
    }

    /// Ends this token, and no other of its grant.
    pub async fn revoke(&self, cx: &Cx<'_>) -> Result<()> {
        let token = &self.token;
        let BackedBy::Grant(id) = token.backed_by else {
            let until = token.expiry() + CLOCK_MARGIN;
            return records::mark(cx, revocation_key(token.id), until, self.owner())
                .await
                .map(drop);
        };
        records::update(cx, grants::key(id), |record: Option<GrantRecord>, _| {
            let revoke = |mut record: GrantRecord| {
                record.revoke_token(token.id, token.expiry() + CLOCK_MARGIN, cx.now());
                Change::Put(record)
            };
            Ok((record.map_or(Change::Keep, revoke), ()))
        })
        .await
    }
}

/// The user whom a pipe has named in a machine's token. One of version 0.2 has only its `sub` to show
/// for that, and the second in which it was made.
fn machines_user(rp: &Rp, token: &AccessToken, embedded: &EmbeddedClaims) -> Option<User> {
    token.user.clone().or_else(|| {
        let (EmbeddedClaims::All(claims) | EmbeddedClaims::Mapped(claims)) = embedded;
        let is_pipes = rp.pipes.client_credentials.is_some() && rp.tokens.sub.is_none();
        let subject = claims.text("sub").filter(|sub| is_pipes && *sub != rp.id)?.to_owned();
        Some(User { subject, cut_off: CutOff::at(Timestamp::from_secs(token.issued)) })
    })
}
