//! ID tokens (OpenID Connect Core §2).

use super::claims::standard_claims;
use crate::base::encoding::{Members, Object, base64url};
use crate::base::error::{Code, Error, Result};
use crate::base::id::Sid;
use crate::base::scope::Scope;
use crate::base::time::{Timestamp, whole_secs};
use crate::config::{ClaimsTarget, Rp};
use crate::oauth::grants::Grant;
use crate::runtime::context::Cx;

fn id_token_claims(issuer: &str, rp: &Rp, grant: &Grant, scope: &Scope, now: Timestamp) -> Object {
    let mut claims = Object::new();
    if rp.tokens.standard_claims.contains(&ClaimsTarget::IdToken) {
        claims = standard_claims(&grant.state, scope);
    }
    rp.tokens.id_token_claims.render_over(&mut claims, &grant.facts(rp));
    claims.set("iss", issuer);
    claims.set("sub", grant.sub());
    claims.set("aud", &*rp.id);
    claims.set("iat", now.secs());
    claims.set("exp", now.secs() + whole_secs(rp.tokens.ttl.id_token));
    if let Some(sign_in) = &grant.sign_in {
        sign_in.add_claims(&mut claims);
    }
    claims
}

/// Signs an ID token, which `at_hash` ties to `access_token`.
pub fn id_token(
    cx: &Cx,
    rp: &Rp,
    grant: &Grant,
    scope: &Scope,
    nonce: Option<&str>,
    access_token: &str,
) -> Result<String> {
    let signer = rp.tokens.id_token_signer.as_ref();
    let signer = signer.ok_or_else(|| Error::internal("the client has no key for ID tokens"))?;
    // The left half of the digest (OpenID Connect Core §3.1.3.6).
    let mut at_hash = signer.key.alg.digest(access_token.as_bytes());
    at_hash.truncate(at_hash.len() / 2);
    let mut claims = id_token_claims(cx.issuer(), rp, grant, scope, cx.now());
    claims.set("at_hash", base64url(at_hash));
    // It ties the token to the client's own request (OpenID Connect Core §3.1.2.1).
    claims.set_some("nonce", nonce);
    signer.key.sign(cx.host, signer.header("JWT", &grant.facts(rp)), &claims)
}

/// An ID token that has come back as `id_token_hint`. It may have expired.
pub struct IdTokenHint {
    pub client_id: String,
    pub sub: String,
    pub sid: Option<Sid>,
}

impl IdTokenHint {
    /// `client_id` is the client that the request names, if it names one.
    pub fn verify(cx: &Cx, jwt: &str, client_id: Option<&str>) -> Result<Self> {
        let read = || {
            // `typ` can be mapped. What tells an ID token from the provider's other JWTs is that
            // they all have a `jti`, which cannot.
            let claims = cx
                .config
                .keys
                .verify(jwt, cx.issuer())
                .filter(|claims| !claims.contains_key("jti"))?;
            Some(Self {
                client_id: claims.text("aud")?.to_owned(),
                sub: claims.text("sub")?.to_owned(),
                sid: claims.text("sid").and_then(Sid::parse),
            })
        };
        match read() {
            // One client must not act on another's word (RP-Initiated Logout §2).
            Some(hint) if client_id.is_none_or(|id| id == hint.client_id) => Ok(hint),
            Some(_) => Err(Code::InvalidRequest.with("id_token_hint was issued to another client")),
            None => {
                Err(Code::InvalidRequest.with("id_token_hint is not an ID token of this provider"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::base::http::Request;
    use crate::base::jose::Jws;
    use crate::tests::support::World;

    #[wasm_bindgen_test(unsupported = test)]
    fn at_hash_is_that_of_openid_connect_core() {
        // Its example is in RS256, which has the same digest.
        let world =
            World::with("{keys: [private_key: '${env.P256_KEY}'], id_token_headers: {alg: ES256}}");
        let request = Request::default();
        let cx = world.cx(&request);
        let (rp, access_token) =
            (cx.config.rp("spa").unwrap(), "jHkWEdUXMU1BwAsC4vtUsZwnNvTIxEl0z9K3vx5KF0Y");
        let jwt =
            id_token(&cx, rp, &Grant::default(), &Default::default(), None, access_token).unwrap();
        assert_eq!(
            Jws::parse(&jwt).unwrap().claims.text("at_hash"),
            Some("77QmUPtjPfzWtF2AnpK9RQ")
        );
    }
}
