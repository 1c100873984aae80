//! Reading the claim and header maps, and refusing what they may not set.

use std::rc::Rc;

use serde_json::Value;

use super::settings::InheritedSettings;
use crate::config::required_claims::{constant, warn_of_name};
use crate::config::schema::{Map, Node, Templated};
use crate::config::templates::{ClaimMap, ClaimType, Mapping, RequestField, Template};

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
    pub fn overlaid(mut self, owner: &Node<InheritedSettings>) -> Self {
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
        // Applications and APIs tell the kinds of JWT apart by `typ` (RFC 8725 §3.11).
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
