//! JWTs of the `trusted_issuers`.

use std::fmt::Display;

use crate::base::codec::{Members, Object};
use crate::base::error::Result;
use crate::base::jose::{Expected, Jws, Rejection};
use crate::config::{IssuerKeys, Remote, TrustedIssuer};
use crate::runtime::context::Cx;
use crate::runtime::published_keys::PublishedKeys;
use crate::runtime::remote::Cache;

/// One worker's copies of every trusted issuer's documents. They are fetched when first needed.
#[derive(Default)]
pub struct Issuers {
    /// The `jwks_uri` of each discovery document.
    locations: Cache<Remote>,
    keys: PublishedKeys,
}

impl Issuers {
    /// Checks that `issuer` made `jws`, for one of `audiences`, and that it is valid now. It must be
    /// a plain JWT, or of one of `types`. The inner error says what is wrong with it, for the log.
    pub async fn verify(
        &self,
        cx: &Cx<'_>,
        issuer: &TrustedIssuer,
        jws: &Jws<'_>,
        audiences: &[&str],
        types: &[&str],
    ) -> Result<Result<(), String>> {
        // A logout token or another security event need not have a type of its own (RFC 8417).
        if jws.claims.contains_key("events") {
            return Ok(Err("it tells of an event, and is no credential".to_owned()));
        }
        let expected = Expected {
            issuer: Some(&*issuer.issuer).filter(|_| !issuer.is_trust_domain()),
            types,
            audiences,
            nonce: None,
            now: cx.now(),
            clock_skew: issuer.clock_skew,
        };
        let verdict = self.verify_signed(cx, issuer, jws, &expected).await?;
        Ok(verdict.map_err(|why| format!("{why}, by the settings of {}", issuer.id)))
    }

    async fn verify_signed(
        &self,
        cx: &Cx<'_>,
        issuer: &TrustedIssuer,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<Result<(), Rejection>> {
        match &issuer.keys {
            IssuerKeys::Inline(keys) => Ok(keys.verify(jws, expected)),
            IssuerKeys::At(jwks) => self.keys.verify(cx, jwks, async { None }, jws, expected).await,
            IssuerKeys::Discovered(discovery) => {
                let parse = |members: &Object| discovery.read(members)?.remote("jwks_uri");
                let location = self.locations.document(&issuer.id, &discovery.remote, parse);
                let moved = async { location.fetch(cx).await.ok().as_deref().cloned() };
                self.keys.verify(cx, &*location.get(cx).await?, moved, jws, expected).await
            }
        }
    }
}

/// `why` a JWT is refused, with the claims that an operator needs to mend the settings.
pub fn explain(jws: &Jws, why: impl Display) -> String {
    let [iss, sub] = ["iss", "sub"].map(|name| jws.claims.text(name).unwrap_or("none"));
    let aud = jws.claims.get("aud").map_or("none".to_owned(), ToString::to_string);
    format!("{why:.400} (it says: iss {iss:.150}, sub {sub:.200}, aud {aud:.150})")
}
