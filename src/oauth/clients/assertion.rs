//! `private_key_jwt` (RFC 7523 §3).

use std::time::Duration;

use crate::base::encoding::Members;
use crate::base::error::CheckError::Refused;
use crate::base::error::{Code, Error, Result};
use crate::base::jose::{ANY_TYPED, Expected, Jws, JwtError};
use crate::base::time::Timestamp;
use crate::config::{Credentials, Endpoint, Rp};
use crate::runtime::context::Cx;
use crate::runtime::fetch::JwksCache;
use crate::runtime::records;
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

const CLOCK_SKEW: Duration = Duration::from_secs(30);
/// A `jti` is remembered for as long as its assertion is valid.
const MAX_LIFETIME: Duration = Duration::from_secs(3600);

/// Checks an assertion made for `endpoint`, and uses up its `jti`.
pub async fn verify(
    cx: &Cx<'_>,
    published_keys: &JwksCache,
    endpoint: Endpoint,
    rp: &Rp,
    jws: &Jws<'_>,
) -> Result<()> {
    let site = &cx.config.site;
    let expected = Expected {
        issuer: Some(&rp.id),
        types: &[ANY_TYPED],
        // Or another server that the client uses could pass its assertion on (RFC 7523 §3). Any of
        // the three names this provider (RFC 9126 §2).
        audiences: &[cx.issuer(), &site.url(Endpoint::Token), &site.url(endpoint)],
        nonce: None,
        now: cx.now(),
        clock_skew: CLOCK_SKEW,
    };
    let verdict = match &rp.credentials {
        Credentials::Keys(keys) => keys.verify(jws, &expected).map_err(Refused),
        Credentials::KeysAt(jwks) => {
            published_keys.verify(cx, jwks, async { None }, jws, &expected).await
        }
        _ => Err(Refused(JwtError::UnknownKey)),
    };
    verdict.map_err(|error| error.into_error(refused))?;

    // With another `sub` it speaks of a user, and is no client's credential (RFC 7523 §3).
    if jws.claims.text("sub") != Some(&rp.id) {
        return Err(refused("its sub must be the client_id"));
    }
    let expires = Timestamp::from_secs(jws.claims.seconds("exp").unwrap_or_default());
    // Its `jti` has to be kept for as long as it is valid (RFC 7523 §3).
    if expires > cx.now() + MAX_LIFETIME + CLOCK_SKEW {
        return Err(refused("its exp must be within an hour"));
    }
    // An assertion works once, so that one from a log is of no use (OpenID Connect Core §9).
    let jti = jws.claims.text("jti").filter(|jti| !jti.is_empty());
    let jti = jti.ok_or_else(|| refused("it has no jti"))?;
    // Twice the skew: once for the client's clock, once for the other replicas'.
    let used = Key::new(RecordKind::UsedAssertion, &[rp.id.as_bytes(), jti.as_bytes()]);
    if !records::mark(cx, used, expires + 2 * CLOCK_SKEW, QuotaOwner::of(rp)).await? {
        return Err(refused("its jti has been used; make a new assertion for each request"));
    }
    Ok(())
}

fn refused(why: impl std::fmt::Display) -> Error {
    Code::InvalidClient.with(format!("client_assertion is refused: {why}"))
}
