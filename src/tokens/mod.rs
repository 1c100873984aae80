//! The tokens that the provider issues, and how it knows them again.

mod access;
mod active;
mod epoch;
mod id_token;
mod references;

pub use access::{AccessToken, Anchor};
pub use active::ActiveToken;
pub use epoch::epoch;
pub use id_token::{Hint, id_token, id_token_claims};
pub use references::{RefreshToken, open_code, seal_code};

use crate::claims::{Facts, standard_claims};
use crate::codec::{Members, Object};
use crate::config::{Rp, Signer};
use crate::grants::{Grant, SignIn};
use crate::scope::Scope;
use crate::time::Timestamp;

impl Signer {
    /// The JOSE header, short of `alg` and `kid`.
    pub fn header(&self, default_typ: &str, facts: &Facts) -> Object {
        let mut header = self.headers.render(facts);
        header.entry("typ").or_insert_with(|| default_typ.into());
        header
    }
}

/// What userinfo returns. `from_pipe` is the userinfo pipe's reply, which takes the maps' place.
pub fn userinfo_claims(rp: &Rp, grant: &Grant, scope: &Scope, from_pipe: Option<Object>) -> Object {
    let settings = &rp.tokens;
    let own = from_pipe.or_else(|| {
        let map = settings.userinfo_claims.as_ref().or(settings.access_token_claims.as_ref())?;
        let mut mapped = map.render(&grant.facts(rp));
        mapped.remove("aud");
        Some(mapped)
    });
    let mut claims = Object::new();
    if own.is_none() || settings.standard_claims.userinfo {
        claims = standard_claims(&grant.state, scope);
    }
    claims.extend(own.unwrap_or_default());
    claims.set("sub", grant.sub());
    claims
}

fn add_sign_in(claims: &mut Object, sign_in: &SignIn) {
    claims.set("sid", sign_in.sid().text());
    claims.set_some("auth_time", sign_in.auth_time.map(Timestamp::secs));
    claims.set_some("acr", sign_in.acr.as_deref());
    claims.set_some("amr", Some(sign_in.amr.as_slice()).filter(|amr| !amr.is_empty()));
}
