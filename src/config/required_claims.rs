//! `required_claims`, which means the same on an authenticator, an application, a workload's credential,
//! a guard and a rule.

use serde_json::Value;

use super::schema::{Map, Node, Templated, is_in_curly_quotes};
use super::templates::{ClaimType, Template, parse_path, walk};
use crate::base::encoding::{Members, Object, display_name, values};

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

/// Settings that keep people out. Indented too far, one of them would pass as the name of a claim.
const RESTRICTIONS: [&str; 8] = [
    "guards",
    "pipe_id",
    "require_client_authentication",
    "require_consent",
    "require_mfa",
    "require_pkce",
    "required_claims",
    "rules",
];

/// A `required_claims`: a map of scalars, or lists of them, that must be known at load.
pub fn read_required_claims(map: &Node<Map<Templated>>) -> Object {
    let scalar = |name: &str, node: &Node<Templated>| match node.value {
        Value::Bool(_) | Value::Number(_) => Some(node.value.clone()),
        Value::Object(_) => node.ok(Err(
            "must be a value or a list; to reach into a claim, write a path: realm_access.roles",
        )),
        _ => {
            let text = constant(node)?;
            let is_meant = node.str().is_some_and(|written| written.starts_with("@string:"));
            if let Some(doubt) = doubt_of_value(name, &text).filter(|_| !is_meant) {
                node.warn(&format!("{doubt}. If it is meant as it is, start it with @string:"));
            }
            Some(text.into())
        }
    };
    let entry = |(name, node): (&str, Node<Templated>)| {
        node.check(
            !node.value.is_null(),
            "has no value; give it one, or leave it out. Several values need brackets: [a, b]",
        );
        warn_of_name(name, &node);
        if let Some(doubt) = doubt_of_path(name) {
            node.warn(doubt);
        }
        let value = match node.value {
            Value::Array(items) => {
                node.warn_if(items.is_empty(), "allows no value, so no one gets in; list some");
                node.items().filter_map(|item| scalar(name, &item)).collect()
            }
            _ => scalar(name, &node)?,
        };
        Some((name.to_owned(), value))
    };
    map.entries().filter_map(entry).collect()
}

/// A header that must be known at load.
pub fn constant(node: &Node<Templated>) -> Option<String> {
    if !node.is_written() {
        return None;
    }
    let value = node.parse(|text| Template::parse(text, node.env())).and_then(|t| t.constant());
    let text = value.as_ref().and_then(Value::as_str).map(str::to_owned);
    node.ok(text.ok_or("must be a string with no placeholders; quote it if it is a number"))
}

pub fn warn_of_name(name: &str, node: &Node<Templated>) {
    // A claim may well be called `rules`, and is then filled from a template.
    node.warn_if(
        RESTRICTIONS.contains(&name) && (name != "rules" || node.value.is_array()),
        "is taken for the name of a claim, so that setting has no effect; indent it less",
    );
    node.warn_if(
        is_in_curly_quotes(name),
        "has curly quotes, which YAML takes as part of the name; use straight ones",
    );
}

/// Why a name in `required_claims` probably finds no claim.
fn doubt_of_path(name: &str) -> Option<&'static str> {
    if ["${", "$.", "claims.", "exports.", "item."].iter().any(|start| name.starts_with(start)) {
        Some("starts like a template; write the claim's name alone, as in groups")
    } else if name.starts_with("kubernetes.io.") {
        Some("is cut at every dot; write ['kubernetes.io'] for the claim of that name")
    } else if name.contains(['[', '*']) && (name.contains('*') || parse_path(name).is_none()) {
        Some("is no path; write one as realm_access.roles or ['kubernetes.io'].namespace")
    } else {
        None
    }
}

/// Why no one's claim `name` is likely to be `text`. Values are compared whole, and people write
/// patterns and lists as other products take them.
fn doubt_of_value(name: &str, text: &str) -> Option<&'static str> {
    let is_quoted = |quote: char| text.starts_with(quote) && text.ends_with(quote);
    // A directory's names have commas, as in `cn=admins,ou=groups`, and Auth0's subjects have a bar.
    let has_separator = text.contains([',', ';']) && !text.contains('=')
        || text.contains('|') && (name.ends_with("groups") || name.ends_with("roles"))
        || [" | ", " || ", " or "].iter().any(|word| text.contains(word));
    Some(if text.contains('*') || text.starts_with(['^', '!']) {
        "is compared exactly, so it is no wildcard or pattern; list each value in full"
    } else if has_separator || text.starts_with('[') {
        "is compared as one value; write several as a list, as in [admins, ops]"
    } else if is_quoted('"') || is_quoted('\'') {
        "has quotes as part of its value; keep only the pair that YAML reads"
    } else if display_name(text, usize::MAX) != text {
        "has a stray space or an invisible character, which is compared too; type it again"
    } else if name == "email" && text.find('@').is_none_or(|at| at == 0) {
        "is compared with the whole address, so a domain alone matches no one; list each address"
    } else if ClaimType::of(name).is_some_and(|to| to.convert(&text.into()).is_none()) {
        "is not of this standard claim's type; write true or false, or a time"
    } else {
        return None;
    })
}
