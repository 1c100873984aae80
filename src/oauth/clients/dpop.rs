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
use crate::runtime::store::{Key, Payer, RecordKind};

/// How far `iat` may be from now, either way.
const WINDOW: Duration = Duration::from_secs(60);

/// A proof that is right for this request, and may yet be a replay: see [`Proof::spend`].
pub struct Proof {
    /// The thumbprint of its key.
    pub jkt: String,
    used: Key,
    issued: Timestamp,
}

/// The request that a proof must have been made for.
pub struct Target<'a> {
    pub method: &'a str,
    pub url: String,
}

impl Target<'_> {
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

impl Proof {
    /// The request's proof, if it has one. At a resource it must cover `access_token`.
    pub fn read<'t>(
        cx: &Cx,
        target: impl FnOnce() -> Target<'t>,
        access_token: Option<&str>,
    ) -> Result<Option<Self>> {
        let mut headers = cx.request.headers_named("dpop");
        match (headers.next(), headers.next()) {
            (None, _) => Ok(None),
            (Some(jwt), None) => {
                Self::check(cx, &target(), jwt, access_token).map(Some).map_err(refused)
            }
            (Some(_), Some(_)) => Err(refused(ProofError::Several)),
        }
    }

    fn check(
        cx: &Cx,
        target: &Target,
        jwt: &str,
        access_token: Option<&str>,
    ) -> Result<Self, ProofError> {
        let jws = Jws::parse(jwt)?;
        require(jws.header.text("typ") == Some("dpop+jwt"), ProofError::WrongType)?;
        let jwk = jws.header.get("jwk").and_then(Value::as_object).ok_or(ProofError::NoKey)?;
        require(!jwk.contains_key("d"), ProofError::PrivateKey)?;
        let key = PublicKey::from_jwk(jwk)?;

        let claims = &jws.claims;
        require(claims.text("htm") == Some(target.method), ProofError::WrongMethod)?;
        let url = claims.text("htu").and_then(normalised);
        let is_here = url.is_some() && url == normalised(&target.url);
        require(is_here, ProofError::WrongUrl)?;
        let issued = Timestamp::from_secs(claims.seconds("iat").ok_or(ProofError::NoTime)?);
        let distance = issued.since(cx.now()).max(cx.now().since(issued));
        require(distance <= WINDOW, ProofError::Stale)?;
        let covers = |token| claims.text("ath") == Some(&base64url(sha256(token)));
        require(access_token.is_none_or(covers), ProofError::WrongToken)?;
        let jti = claims.text("jti").filter(|jti| !jti.is_empty()).ok_or(ProofError::NoId)?;
        require(jws.is_signed_by(&key), ProofError::WrongSignature)?;

        let jkt = key.thumbprint();
        let used = Key::new(RecordKind::UsedProof, &[jkt.as_bytes(), jti.as_bytes()]);
        Ok(Self { jkt, used, issued })
    }

    /// Fails on a replay. Anyone can make a proof, so this write comes after the request's other checks.
    pub async fn spend(&self, cx: &Cx<'_>, payer: Payer) -> Result<()> {
        // Twice the window, for replicas whose clocks differ.
        if records::mark(cx, self.used, self.issued + 2 * WINDOW, payer).await? {
            Ok(())
        } else {
            Err(refused(ProofError::Replayed))
        }
    }
}

/// Why a proof is refused.
#[derive(Debug, thiserror::Error)]
enum ProofError {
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

fn refused(why: ProofError) -> Error {
    Code::InvalidDpopProof.with(format!("the DPoP proof is refused: {why}"))
}
