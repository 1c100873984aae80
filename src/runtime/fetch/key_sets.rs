//! Verifying JWTs with the keys that their makers publish: upstreams, trusted issuers and clients.

use std::rc::Rc;

use super::documents::DocumentCache;
use crate::base::crypto::sha256;
use crate::base::encoding::Object;
use crate::base::error::CheckError::{self, Refused};
use crate::base::error::Result;
use crate::base::jose::{Expected, Jws, JwtError, KeySet};
use crate::base::worker::SingleFlight;
use crate::config::RemoteUrl;
use crate::runtime::context::Cx;

/// One worker's copies of JWK sets.
#[derive(Default)]
pub struct JwksCache {
    sets: DocumentCache<KeySet>,
    /// Everyone who meets a new key at the same moment waits for one refresh.
    refreshes: SingleFlight<Result<Rc<KeySet>>>,
}

impl JwksCache {
    /// See [`DocumentCache::untrusted`].
    pub fn untrusted(size_limit: usize) -> Self {
        Self { sets: DocumentCache::untrusted(size_limit), ..Self::default() }
    }

    /// Verifies with the set at `jwks`. An unknown key has it fetched again, unless it just was.
    /// `moved` is awaited only then, and says where the set is by now.
    pub async fn verify(
        &self,
        cx: &Cx<'_>,
        jwks: &RemoteUrl,
        moved: impl Future<Output = Option<RemoteUrl>>,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<(), CheckError<JwtError>> {
        let name = name_of(jwks);
        let set = self.sets.document(&name, jwks, parse);
        let keys = set.get(cx).await?;
        let verdict = keys.verify(jws, expected);
        if verdict != Err(JwtError::UnknownKey) {
            return verdict.map_err(Refused);
        }
        let refresh = async {
            if !set.may_refresh(cx.now()) {
                return Ok(keys.clone());
            }
            // Noted first, since anyone can send unknown keys, and hang up.
            set.note_refresh(cx.now());
            let moved = moved.await;
            let jwks = moved.as_ref().unwrap_or(jwks);
            self.sets.document(&name_of(jwks), jwks, parse).fetch(cx).await
        };
        let newer = Box::pin(self.refreshes.run(sha256(&name), refresh)).await?;
        let verdict = if Rc::ptr_eq(&newer, &keys) { verdict } else { newer.verify(jws, expected) };
        verdict.map_err(Refused)
    }
}

/// One URL can be two servers, as `kubernetes.default.svc` is in two clusters.
fn name_of(jwks: &RemoteUrl) -> String {
    [jwks.cluster(), " ", &jwks.url].concat()
}

fn parse(jwks: &Object) -> Result<KeySet, &'static str> {
    KeySet::from_jwks(jwks).ok_or("it is no JWK set")
}
