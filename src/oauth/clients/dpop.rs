//! DPoP proofs (RFC 9449 §4.3).

use std::time::Duration;

use serde_json::Value;
use url::Url;

use crate::base::crypto::sha256;
use crate::base::encoding::{Members, base64url};
use crate::base::error::{Code, Error, Result, require};
use crate::base::http::Method;
use crate::base::jose::{Jws, JwtError, KeyError, PublicKey};
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::runtime::context::Cx;
use crate::runtime::records;
use crate::runtime::store::{Key, QuotaOwner, RecordKind};

/// How far `iat` may be from now, either way.
const WINDOW: Duration = Duration::from_secs(60);

/// A proof that is right for this request, and may yet be a replay: see [`DpopProof::spend`].
pub struct DpopProof {
    /// The thumbprint of its key.
    pub jkt: String,
    used: Key,
    issued: Timestamp,
}

/// The request that a proof must have been made for.
pub struct ProofTarget<'a> {
    pub method: &'a str,
    pub url: String,
}

impl ProofTarget<'_> {
    /// This request, at one of the provider's endpoints.
    pub fn at(cx: &Cx, endpoint: Endpoint) -> Self {
        let method = match cx.request.method {
            Method::Post => "POST",
            Method::Head => "HEAD",
            _ => "GET",
        };
        Self { method, url: cx.config.site.url(endpoint) }
    }
}

impl DpopProof {
    /// The request's proof, if it has one. At a resource it must cover `access_token`.
    pub fn read<'t>(
        cx: &Cx,
        target: impl FnOnce() -> ProofTarget<'t>,
        access_token: Option<&str>,
    ) -> Result<Option<Self>> {
        let mut headers = cx.request.headers_named("dpop");
        match (headers.next(), headers.next()) {
            (None, _) => Ok(None),
            (Some(jwt), None) => {
                Self::check(cx, &target(), jwt, access_token).map(Some).map_err(refused)
            }
            // Or a proxy and the provider could each check another (§4.3).
            (Some(_), Some(_)) => Err(refused(DpopError::Several)),
        }
    }

    fn check(
        cx: &Cx,
        target: &ProofTarget,
        jwt: &str,
        access_token: Option<&str>,
    ) -> Result<Self, DpopError> {
        let jws = Jws::parse(jwt)?;
        // Or any JWT that the key has signed could serve as a proof (§11.5).
        require(jws.header.text("typ") == Some("dpop+jwt"), DpopError::WrongType)?;
        let jwk = jws.header.get("jwk").and_then(Value::as_object).ok_or(DpopError::NoKey)?;
        // A key that has been sent proves nothing any more (§4.2).
        require(!jwk.contains_key("d"), DpopError::PrivateKey)?;
        let key = PublicKey::from_jwk(jwk)?;

        let claims = &jws.claims;
        // A server that was sent the proof must not be able to use it at another (§4.3).
        require(claims.text("htm") == Some(target.method), DpopError::WrongMethod)?;
        let url = claims.text("htu").and_then(normalised);
        let is_here = url.is_some() && url == normalised(&target.url);
        require(is_here, DpopError::WrongUrl)?;
        // The window bounds how long a stolen proof works, and how long its `jti` is kept (§11.1).
        let issued = Timestamp::from_secs(claims.seconds("iat").ok_or(DpopError::NoTime)?);
        let distance = issued.since(cx.now()).max(cx.now().since(issued));
        require(distance <= WINDOW, DpopError::Stale)?;
        // Or a proof could be moved to another token of the same key (§7).
        let covers = |token| claims.text("ath") == Some(&base64url(sha256(token)));
        require(access_token.is_none_or(covers), DpopError::WrongToken)?;
        let jti = claims.text("jti").filter(|jti| !jti.is_empty()).ok_or(DpopError::NoId)?;
        // Last, since it is the slow check, and anyone can send a proof.
        require(jws.is_signed_by(&key), DpopError::WrongSignature)?;

        let jkt = key.thumbprint();
        let used = Key::new(RecordKind::UsedProof, &[jkt.as_bytes(), jti.as_bytes()]);
        Ok(Self { jkt, used, issued })
    }

    /// Fails on a replay. Anyone can make a proof, so this write comes after the request's other checks.
    pub async fn spend(&self, cx: &Cx<'_>, owner: QuotaOwner) -> Result<()> {
        // Twice the window, for replicas whose clocks differ.
        if records::mark(cx, self.used, self.issued + 2 * WINDOW, owner).await? {
            Ok(())
        } else {
            Err(refused(DpopError::Replayed))
        }
    }
}

/// Why a proof is refused.
#[derive(Debug, thiserror::Error)]
enum DpopError {
    #[error(transparent)]
    Jwt(#[from] JwtError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error("there is more than one")]
    Several,
    #[error("its typ must be dpop+jwt")]
    WrongType,
    #[error("it has no jwk header")]
    NoKey,
    #[error("its jwk is a private key")]
    PrivateKey,
    #[error("its htm must be the request's method")]
    WrongMethod,
    #[error("its htu must be the request's URL; an endpoint's is in discovery")]
    WrongUrl,
    #[error("it has no iat")]
    NoTime,
    #[error("its iat must be within a minute of now")]
    Stale,
    #[error("its ath must be the access token's hash")]
    WrongToken,
    #[error("it has no jti")]
    NoId,
    #[error("its signature does not verify with its jwk and alg")]
    WrongSignature,
    #[error("its jti has been used; make a new proof for each request")]
    Replayed,
}

fn normalised(url: &str) -> Option<Url> {
    let mut url = Url::parse(url).ok()?;
    url.set_query(None);
    url.set_fragment(None);
    Some(url)
}

fn refused(why: DpopError) -> Error {
    Code::InvalidDpopProof.with(format!("the DPoP proof is refused: {why}"))
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::http::Request;
    use crate::tests::support::World;
    use crate::tests::support::keys::vector;

    const JKT: &str = "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I";

    /// The `jkt` of one of RFC 9449's proofs, at a provider that is where and when the RFC says.
    fn read_proof(figure: &str, access_token: Option<&str>) -> Result<String> {
        let (settings, method, endpoint) = match access_token {
            None => ("issuer: https://server.example.com", Method::Post, Endpoint::Token),
            Some(_) => (
                "{issuer: 'https://resource.example.org', endpoints: {userinfo: /protectedresource}}",
                Method::Get,
                Endpoint::Userinfo,
            ),
        };
        let world = World::with(settings);
        world.host.clock.set(Timestamp::from_secs(1_562_262_618));
        let headers = vec![("dpop".to_owned(), vector(figure))];
        let request = Request { method, headers, ..Request::default() };
        let cx = world.cx(&request);
        Ok(DpopProof::read(&cx, || ProofTarget::at(&cx, endpoint), access_token)?.unwrap().jkt)
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn the_token_request_of_rfc_9449_gives_its_jkt() {
        assert_eq!(read_proof("rfc9449_figure2", None).unwrap(), JKT);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn the_resource_request_of_rfc_9449_covers_its_access_token_alone() {
        let token = "Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU";
        assert_eq!(read_proof("rfc9449_figure13", Some(token)).unwrap(), JKT);
        let error = read_proof("rfc9449_figure13", Some("another")).unwrap_err();
        assert!(error.description().contains("its ath"));
    }
}
