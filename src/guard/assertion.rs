//! The JWT that an upstream gets under `forward_token: jwt`.

use std::rc::Rc;
use std::time::Duration;

use super::gate::Gate;
use super::identity::Identity;
use crate::base::codec::{Members, Object, sha256, to_json};
use crate::base::error::{Error, Result};

const LIFETIME: Duration = Duration::from_secs(60);
/// Signing is slow, so one JWT serves for this long. The rest of its life is for slow clocks and queues.
const REUSED_FOR: Duration = Duration::from_secs(30);

/// The identity's claims, signed for this guard's upstream.
///
/// The provider takes it for no other token: its `jti` is not an access token's, and an ID token has none.
pub fn sign(gate: Gate, identity: &Identity) -> Result<Rc<str>> {
    let Gate { cx, guard, memory, .. } = gate;
    let audience =
        guard.resource.as_ref().map(|resource| &resource.id).or(guard.client_id.as_ref());
    let mut claims = identity.claims.clone();
    claims.set_some("aud", audience.cloned());
    // The guard has checked the binding, and the upstream is shown no key.
    claims.remove("cnf");
    claims.remove("token_type");

    let (now, key) = (cx.now(), sha256(to_json(&claims)));
    if let Some((_, jwt)) = memory.signed.get(&key).filter(|(renewal, _)| now < *renewal) {
        return Ok(jwt);
    }
    // A browser's authorization is renewed in passing, but a token's end is final.
    let expires =
        if identity.is_browser { now + LIFETIME } else { identity.expires.min(now + LIFETIME) };
    claims.set("iat", now.secs());
    claims.set("exp", expires.secs());
    claims.set("jti", cx.new_id()?.text());
    let signer = guard.key.as_ref().ok_or_else(|| Error::internal("no key signs"))?;
    let header = Object::from_iter([("typ".to_owned(), "JWT".into())]);
    let jwt = Rc::<str>::from(signer.sign(cx.host, header, &claims)?);
    memory.signed.put(key, (now + REUSED_FOR, jwt.clone()), jwt.len());
    Ok(jwt)
}
