//! JWTs of the `trusted_issuers`.

use std::fmt::Display;

use crate::base::encoding::{Members, Object, values};
use crate::base::error::CheckError::{self, Failed, Refused};
use crate::base::error::Result;
use crate::base::jose::{Expected, Jws, JwtError};
use crate::config::{IssuerKeys, RemoteUrl, TrustedIssuer};
use crate::runtime::context::Cx;
use crate::runtime::fetch::{DocumentCache, JwksCache};

/// One worker's copies of every trusted issuer's documents. They are fetched when first needed.
#[derive(Default)]
pub struct Issuers {
    /// The `jwks_uri` of each discovery document.
    locations: DocumentCache<RemoteUrl>,
    keys: JwksCache,
}

/// An issuer that a JWT may be from.
pub struct Candidate<'a> {
    pub issuer: &'a TrustedIssuer,
    /// The JWT must be for one of these.
    pub audiences: &'a [&'a str],
    /// Follows "its aud must be X" in a refusal, and names the setting that would let another in.
    pub other_audiences: &'a str,
}

impl Issuers {
    /// The first of `candidates` that made `jws`, if that is valid now. It must be a plain JWT, or of
    /// one of `types`. A refusal says what each of them finds wrong with it.
    ///
    /// Two entries can have one `issuer`, as two Kubernetes clusters do. So an outage of one is the
    /// answer only if no other made the JWT.
    pub async fn verify<'a>(
        &self,
        cx: &Cx<'_>,
        candidates: &[Candidate<'a>],
        jws: &Jws<'_>,
        types: &[&str],
    ) -> Result<&'a TrustedIssuer, CheckError<Vec<String>>> {
        // A logout token or another security event need not have a type of its own (RFC 8417).
        if jws.claims.contains_key("events") {
            let why = |_| "it tells of an event, and is no credential".to_owned();
            return Err(Refused(candidates.iter().map(why).collect()));
        }
        let (mut reasons, mut outage) = (Vec::new(), None);
        for candidate in candidates {
            let issuer = candidate.issuer;
            let expected = Expected {
                issuer: Some(&*issuer.issuer).filter(|_| !issuer.is_trust_domain()),
                types,
                audiences: candidate.audiences,
                nonce: None,
                now: cx.now(),
                clock_skew: issuer.clock_skew,
            };
            match self.verify_signed(cx, issuer, jws, &expected).await {
                Ok(()) => return Ok(issuer),
                Err(Refused(why)) => reasons.push(candidate.with_hint(jws, &why)),
                Err(Failed(error)) => outage = outage.or(Some(error)),
            }
        }
        Err(outage.map_or(Refused(reasons), Failed))
    }

    async fn verify_signed(
        &self,
        cx: &Cx<'_>,
        issuer: &TrustedIssuer,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<(), CheckError<JwtError>> {
        match &issuer.keys {
            IssuerKeys::Inline(keys) => keys.verify(jws, expected).map_err(Refused),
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

impl Candidate<'_> {
    /// `why` the JWT is refused, with the setting that decides that, if one does.
    fn with_hint(&self, jws: &Jws, why: &JwtError) -> String {
        let (id, named) = (&self.issuer.id, jws.claims.get("aud").map_or(&[][..], values));
        match why {
            JwtError::UnknownKey => {
                format!("{why}; see the jwks or jwks_uri of the trusted issuer {id}")
            }
            // Whatever else is wrong with it, a new JWT of the same kind would not do either.
            _ if !self.audiences.iter().any(|own| named.iter().any(|aud| aud == own)) => {
                let first = self.audiences.first().unwrap_or(&"");
                format!("its aud must be {first}{}", self.other_audiences)
            }
            JwtError::Expired | JwtError::NotYetValid => {
                format!("{why}; if clocks differ, see the clock_skew of the trusted issuer {id}")
            }
            _ => why.to_string(),
        }
    }
}

/// `why` a JWT is refused, with the claims that an operator needs to mend the settings.
pub fn explain(jws: &Jws, why: impl Display) -> String {
    let [iss, sub] = ["iss", "sub"].map(|name| jws.claims.text(name).unwrap_or("none"));
    let aud = jws.claims.get("aud").map_or("none".to_owned(), ToString::to_string);
    format!("{why:.400} (it says: iss {iss:.150}, sub {sub:.200}, aud {aud:.150})")
}
