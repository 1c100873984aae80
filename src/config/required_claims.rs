//! `required_claims`, which means the same on an authenticator, an application, a workload's credential,
//! a guard and a rule.

use serde_json::Value;

use super::templates::{ClaimType, parse_path, walk};
use crate::base::encoding::{Members, Object, values};

/// The issuer of the JWTs of GitHub Actions.
pub const GITHUB_ACTIONS: &str = "https://token.actions.githubusercontent.com";
/// Claims that hold e-mail addresses. Any other may only look like one, as a `sub` can.
const ADDRESSES: [&str; 5] = ["email", "emails", "emails_names", "mail", "upn"];

/// The names in `required` whose values `claims` lacks. With a list on either side, one value in
/// common is enough.
pub fn unmet_claims<'a>(required: &'a Object, claims: &Object) -> impl Iterator<Item = &'a str> {
    let unmet = required.iter().filter(|(name, wanted)| !is_met(name, wanted, claims));
    unmet.map(|(name, _)| name.as_str())
}

fn is_met(name: &str, wanted: &Value, claims: &Object) -> bool {
    // A claim's own name comes first, since many have dots in them: `https://example.com/roles`.
    if let Some(own) = claims.get(name) {
        return has_any(name, own, wanted, claims);
    }
    let at_path = |path: Vec<String>| {
        let (first, rest) = path.split_first()?;
        Some(has_any(path.last()?, walk(claims.get(first)?, rest)?, wanted, claims))
    };
    parse_path(name).and_then(at_path).unwrap_or(false)
}

/// The claim that a name in `required_claims` starts from, if it is read as a path.
pub fn root_claim(name: &str) -> String {
    parse_path(name).and_then(|path| path.into_iter().next()).unwrap_or_else(|| name.to_owned())
}

fn has_any(name: &str, own: &Value, wanted: &Value, claims: &Object) -> bool {
    let (own, wanted) = (values(own), values(wanted));
    if wanted.iter().any(|one| own.contains(one)) {
        return true;
    }
    let comparison = Comparison::of(name, claims);
    wanted.iter().any(|one| own.iter().any(|other| comparison.is_same(one, other)))
}

/// Which other spellings of a value mean the same. Only ASCII letters lose their case: Unicode's rules
/// would let a Kelvin sign pass for a `k`.
#[derive(Clone, Copy)]
enum Comparison {
    Exact,
    Typed(ClaimType),
    /// The domain has no case, but the part before it may (RFC 5321 §2.4).
    Address,
    Caseless,
}

impl Comparison {
    fn of(name: &str, claims: &Object) -> Self {
        match ClaimType::of(name) {
            Some(claim_type) => Self::Typed(claim_type),
            None if ADDRESSES.contains(&name) => Self::Address,
            // Google's name for the user's domain.
            None if name == "hd" || is_github_name(name, claims) => Self::Caseless,
            None => Self::Exact,
        }
    }

    fn is_same(self, a: &Value, b: &Value) -> bool {
        match (self, a.as_str().zip(b.as_str())) {
            (Self::Typed(to), _) => to.convert(a).is_some_and(|a| Some(a) == to.convert(b)),
            (Self::Address, Some((a, b))) => a
                .rsplit_once('@')
                .zip(b.rsplit_once('@'))
                .is_some_and(|(a, b)| a.0 == b.0 && a.1.eq_ignore_ascii_case(b.1)),
            (Self::Caseless, Some((a, b))) => a.eq_ignore_ascii_case(b),
            _ => false,
        }
    }
}

/// GitHub keeps a name as its owner typed it, but gives no one else the same name in another case.
fn is_github_name(name: &str, claims: &Object) -> bool {
    match name {
        "orgs_names" | "teams_names" => true,
        "login" => claims.text("iss") == Some("https://github.com"),
        "repository" | "repository_owner" => claims.text("iss") == Some(GITHUB_ACTIONS),
        // The same lists under other names: an `oauth2` lookup's items lie beside their names.
        _ => name
            .strip_suffix("_names")
            .and_then(|lookup| claims.get(lookup)?.get(0))
            .map(|item| item.get("organization").unwrap_or(item))
            .is_some_and(|owner| owner.get("login").is_some()),
    }
}
