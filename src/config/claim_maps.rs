//! Reading the claim and header maps, and refusing what they may not set.

use std::rc::Rc;

use serde_json::Value;

use super::schema::{Map, Node, Templated, is_in_curly_quotes, settings};
use super::templates::{ClaimMap, ClaimType, Mapping, RequestField, Template, parse_path};
use crate::base::encoding::{Object, display_name};

/// The provider vouches for these, so no map may set them.
const PROTOCOL_CLAIMS: [&str; 17] = [
    "acr",
    "active",
    "amr",
    "at_hash",
    "aud",
    "auth_time",
    "azp",
    "c_hash",
    "cnf",
    "events",
    "exp",
    "iat",
    "iss",
    "jti",
    "nbf",
    "nonce",
    "sid",
];
const ACCESS_TOKEN_CLAIMS: [&str; 3] = ["client_id", "scope", "token_type"];
/// These change how a token is verified.
const PROTOCOL_HEADERS: [&str; 7] = ["b64", "crit", "enc", "jku", "jwk", "x5u", "zip"];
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

/// The five maps, and `sub`.
#[derive(Clone, Default)]
pub struct Maps {
    pub sub: Option<Rc<Mapping>>,
    pub id_token_claims: Option<ClaimMap>,
    pub access_token_claims: Option<ClaimMap>,
    pub userinfo_claims: Option<ClaimMap>,
    pub id_token_headers: ClaimMap,
    pub access_token_headers: ClaimMap,
}

impl Maps {
    /// These maps, with those of `owner` laid over them.
    pub fn overlaid(mut self, owner: &Node<settings::Inherited>) -> Self {
        let mut own_sub = None;
        for (node, map, in_access_token) in [
            (owner.id_token_claims(), &mut self.id_token_claims, false),
            (owner.access_token_claims(), &mut self.access_token_claims, true),
            (owner.userinfo_claims(), &mut self.userinfo_claims, false),
        ] {
            if !node.is_written() {
                continue;
            }
            let map = map.get_or_insert_default();
            overlay(map, &node, |name, claim| is_mappable(name, claim, in_access_token));
            if let Some(sub) = map.remove("sub") {
                let agrees = own_sub.as_ref().is_none_or(|other| *other == sub);
                node.get("sub")
                    .check(agrees, "differs from the sub in another map; one sub holds for all");
                own_sub = Some(sub);
            } else if node.value.get("sub").is_some() {
                self.sub = None;
            }
        }
        self.sub = own_sub.or(self.sub);
        for (node, map, in_id_token) in [
            (owner.id_token_headers(), &mut self.id_token_headers, true),
            (owner.access_token_headers(), &mut self.access_token_headers, false),
        ] {
            overlay(map, &node, |name, header| is_header(name, header, in_id_token));
        }
        self
    }

    /// The parts of a request that any of the maps reads.
    pub fn request_fields(&self) -> Vec<RequestField> {
        let mut fields = Vec::new();
        let claims = [&self.id_token_claims, &self.access_token_claims, &self.userinfo_claims];
        let headers = [&self.id_token_headers, &self.access_token_headers];
        for map in claims.into_iter().flatten().chain(headers) {
            map.note_request_fields(&mut fields);
        }
        if let Some(sub) = &self.sub {
            sub.note_request_fields(&mut fields);
        }
        fields
    }
}

fn overlay(
    map: &mut ClaimMap,
    node: &Node<Map<Templated>>,
    keep: impl Fn(&str, &Node<Templated>) -> bool,
) {
    for (name, member) in node.entries() {
        if member.value.is_null() {
            map.remove(name);
        } else if keep(name, &member) {
            warn_of_name(name, &member);
            map.insert(name, typed(name, &member));
        }
    }
}

fn warn_of_name(name: &str, node: &Node<Templated>) {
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

/// The mapping of the claim `name`, which gives a standard claim its standard type.
fn typed(name: &str, node: &Node<Templated>) -> Mapping {
    match (mapping(node), ClaimType::of(name)) {
        (Mapping::Template(template), Some(claim_type)) => {
            let template = template.of_type(claim_type);
            node.warn_if(
                template.constant() == Some(Value::Null),
                "is left out, since this standard claim is true or false, or a time; correct it, \
                 or start it with @string:",
            );
            Mapping::Template(template)
        }
        (other, _) => other,
    }
}

fn is_mappable(name: &str, node: &Node<Templated>, in_access_token: bool) -> bool {
    let allowed = match name {
        // The provider does just this anyway.
        "nonce" if matches!(node.str(), Some("${request.nonce}" | "{{{request.nonce}}}")) => {
            return false;
        }
        "aud" => in_access_token,
        _ => {
            !(PROTOCOL_CLAIMS.contains(&name)
                || in_access_token && ACCESS_TOKEN_CLAIMS.contains(&name))
        }
    };
    node.check(allowed, "is a protocol claim, which the provider sets");
    let is_text = node.str().is_some();
    node.check(name != "sub" || is_text, "must be a string");
    node.check(name != "aud" || is_text || node.value.is_array(), "must be a string or a list");
    allowed
}

fn is_header(name: &str, node: &Node<Templated>, in_id_token: bool) -> bool {
    node.check(
        !PROTOCOL_HEADERS.contains(&name),
        "changes how a token is verified, so it cannot be set",
    );
    if name == "typ" {
        let typ = constant(node).unwrap_or_default().to_ascii_lowercase();
        let poses = typ.ends_with("logout+jwt") || in_id_token && typ.ends_with("at+jwt");
        node.check(!poses, "would let the token pass as another kind");
    }
    !matches!(name, "alg" | "kid")
}

fn mapping(node: &Node<Templated>) -> Mapping {
    match node.value {
        Value::String(_) => {
            let template = node.parse(|text| Template::parse(text, node.env()));
            let fails =
                template.as_ref().is_some_and(|t| t.is_constant() && t.constant().is_none());
            node.check(!fails, "cannot be converted as its prefix says");
            template.map_or(Mapping::Constant(Value::Null), Mapping::Template)
        }
        Value::Array(_) => Mapping::Array(node.items().map(|item| mapping(&item)).collect()),
        Value::Object(_) => {
            let mut members = ClaimMap::default();
            for (name, member) in node.entries() {
                members.insert(name, mapping(&member));
            }
            Mapping::Object(members)
        }
        other => Mapping::Constant(other.clone()),
    }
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

/// A `required_claims`: a map of scalars, or lists of them, that must be known at load.
pub fn read_constants(map: &Node<Map<Templated>>) -> Object {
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
