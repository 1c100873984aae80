//! The claims that the standard scopes ask for, and those of userinfo (OpenID Connect Core §5).

use crate::base::encoding::{Members, Object};
use crate::base::scope::Scope;
use crate::config::templates::{GlobalState, standard_value};
use crate::config::{ClaimsTarget, Rp};
use crate::oauth::grants::Grant;

const PROFILE: [&str; 14] = [
    "name",
    "family_name",
    "given_name",
    "middle_name",
    "nickname",
    "preferred_username",
    "profile",
    "picture",
    "website",
    "gender",
    "birthdate",
    "zoneinfo",
    "locale",
    "updated_at",
];

const BY_SCOPE: [(&str, &[&str]); 4] = [
    ("profile", &PROFILE),
    ("email", &["email", "email_verified"]),
    ("address", &["address"]),
    ("phone", &["phone_number", "phone_number_verified"]),
];

/// Every claim that a standard scope asks for.
pub fn standard_names() -> impl Iterator<Item = &'static str> {
    BY_SCOPE.iter().flat_map(|(_, names)| names.iter().copied())
}

/// Gives the standard claims among `claims` their standard types.
pub fn standardise(claims: &mut Object) {
    for name in standard_names() {
        if let Some(value) = claims.remove(name) {
            claims.set_some(name, standard_value(name, &value));
        }
    }
}

/// Those that `scope` asks for and `state` has, each in its standard type.
pub fn standard_claims(state: &GlobalState, scope: &Scope) -> Object {
    let mut claims = Object::new();
    let granted = BY_SCOPE.iter().filter(|(name, _)| scope.contains(name));
    for name in granted.flat_map(|(_, names)| *names) {
        claims.set_some(name, state.get(name).and_then(|value| standard_value(name, value)));
    }
    claims
}

/// What userinfo returns. `from_pipe` is the userinfo pipe's reply, which takes the maps' place.
pub fn userinfo_claims(rp: &Rp, grant: &Grant, scope: &Scope, from_pipe: Option<Object>) -> Object {
    let settings = &rp.tokens;
    let map = settings.userinfo_claims.as_ref().or(settings.access_token_claims.as_ref());
    let has_own = from_pipe.is_some() || map.is_some();
    let mut claims = Object::new();
    if !has_own || settings.standard_claims.contains(&ClaimsTarget::Userinfo) {
        claims = standard_claims(&grant.state, scope);
    }
    if let Some(reply) = from_pipe {
        // In this order, so that a `null` of the pipe's hides what the state has.
        claims.extend(reply);
        standardise(&mut claims);
    } else if let Some(map) = map {
        map.render_over(&mut claims, &grant.facts(rp));
        claims.remove("aud");
    }
    // Last, since it must be the ID token's, whatever a pipe says (OpenID Connect Core §5.3.2).
    claims.set("sub", grant.sub());
    claims
}
