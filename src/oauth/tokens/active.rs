//! Whether an access token is valid right now, and making it no longer so.

use std::time::Duration;

use super::access::{AccessToken, BackedBy, EmbeddedClaims};
use crate::base::codec::{Members, Object};
use crate::base::error::Result;
use crate::config::Rp;
use crate::oauth::clients;
use crate::oauth::grants::{self, Grant, GrantRecord, Lineage, Origin};
use crate::runtime::context::Cx;
use crate::runtime::epoch::epoch;
use crate::runtime::records::{self, Change};
use crate::runtime::store::{Key, Payer, RecordKind};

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

impl<'a> ActiveToken<'a> {
    /// `None` if `text` is no valid access token, whatever the reason. An outage is an error.
    pub async fn find(cx: &'a Cx<'a>, text: &str) -> Result<Option<Self>> {
        let Some(decoded) = AccessToken::decode(cx, text) else { return Ok(None) };
        Self::check(cx, decoded).await
    }

    /// The same, for a token that has been decoded already.
    pub async fn check(
        cx: &'a Cx<'a>,
        decoded: (AccessToken, EmbeddedClaims),
    ) -> Result<Option<Self>> {
        let Some(found) = Self::find_unrevoked(cx, decoded).await? else { return Ok(None) };
        let has_ended = match &found.grant {
            Some(Grant { lineage: Some(Lineage { origins, .. }), .. }) if !origins.is_empty() => {
                !Box::pin(all_stand(cx, origins)).await?
            }
            Some(grant) => grant.why_ended(cx, found.rp).await?.is_some(),
            None => false,
        };
        Ok((!has_ended).then_some(found))
    }

    /// Also finds a token that only today's settings rule out. It is still to be revoked when its
    /// client asks, since the settings may change back.
    pub async fn find_unrevoked(
        cx: &'a Cx<'a>,
        (token, embedded): (AccessToken, EmbeddedClaims),
    ) -> Result<Option<Self>> {
        let Some(rp) = clients::known(cx, &token.client_id).filter(|_| cx.now() < token.expiry())
        else {
            return Ok(None);
        };
        let grant = match token.backed_by {
            BackedBy::Grant(id) => match grants::read(cx, id).await? {
                (Some(record), _) if record.upholds(token.id, token.issued) => Some(record.grant),
                _ => return Ok(None),
            },
            // The mark first: were the store lost in between, the epoch would show it.
            BackedBy::Epoch(id)
                if !records::is_marked(cx, revocation(&token)).await?
                    && id == epoch(cx).await? =>
            {
                None
            }
            BackedBy::Epoch(_) => return Ok(None),
        };
        Ok(Some(Self { token, rp, grant, embedded }))
    }

    /// Whose share is taken by what is stored about this token.
    pub fn payer(&self) -> Payer {
        self.grant.as_ref().map_or_else(|| Payer::of(self.rp), Grant::payer)
    }

    /// A JWT's payload.
    pub fn jwt_claims(&self) -> Option<&Object> {
        match &self.embedded {
            EmbeddedClaims::All(claims) => Some(claims),
            EmbeddedClaims::Mapped(_) => None,
        }
    }

    /// What introspection says of it: all that it would say as a JWT, and its `token_type`.
    pub fn into_claims(self, issuer: &str) -> Object {
        let mut claims = match (self.embedded, &self.grant) {
            (EmbeddedClaims::All(claims), _) => claims,
            (EmbeddedClaims::Mapped(own), None) => self.token.claims(issuer, own),
            (EmbeddedClaims::Mapped(_), Some(grant)) => {
                self.token.claims(issuer, AccessToken::mapped_claims(self.rp, grant))
            }
        };
        claims.set("token_type", self.token.binding.token_type());
        claims
    }

    /// Ends this token, and no other of its grant.
    pub async fn revoke(&self, cx: &Cx<'_>) -> Result<()> {
        let token = &self.token;
        let BackedBy::Grant(id) = token.backed_by else {
            let until = token.expiry() + CLOCK_MARGIN;
            return records::mark(cx, revocation(token), until, self.payer()).await.map(drop);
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

/// Whether every token that an exchanged one came of is still valid. The first has the user's sign-in.
async fn all_stand(cx: &Cx<'_>, origins: &[Origin]) -> Result<bool> {
    records::read_ahead(cx, || origins.iter().map(|origin| grants::key(origin.grant)).collect())
        .await?;
    for (index, origin) in origins.iter().enumerate() {
        let (record, _) = records::read::<GrantRecord>(cx, grants::key(origin.grant)).await?;
        let grant = record
            .filter(|record| record.upholds(origin.token, origin.issued))
            .map(|record| record.grant);
        let Some((rp, grant)) =
            grant.and_then(|grant| Some((clients::known(cx, &grant.client_id)?, grant)))
        else {
            return Ok(false);
        };
        if index == 0 && grant.why_ended(cx, rp).await?.is_some() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn revocation(token: &AccessToken) -> Key {
    Key::new(RecordKind::RevokedToken, &[&token.id.0])
}
