//! The settings that an application inherits from the provider, key by key.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use super::fault::suggestion;
use super::node::Node;
use crate::claims::{ClaimMap, Mapping, RequestField, Template};
use crate::jose::{Alg, Keys, SigningKey};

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

pub struct TokenSettings {
    pub ttl: Ttl,
    /// The mapped `sub`, taken out of whichever map had it.
    pub sub: Option<Rc<Mapping>>,
    pub id_token_claims: ClaimMap,
    pub access_token_claims: Option<ClaimMap>,
    pub userinfo_claims: Option<ClaimMap>,
    /// `None` for an application that has no users.
    pub id_token_signer: Option<Signer>,
    /// `None` for opaque tokens.
    pub access_token_signer: Option<Signer>,
    /// What the templates read of a request.
    pub request_fields: Vec<RequestField>,
}

pub struct Ttl {
    pub code: Duration,
    pub access_token: Duration,
    pub id_token: Duration,
    pub refresh_token: Duration,
    pub session: Duration,
    pub pushed_request: Duration,
    pub device_code: Duration,
}

pub struct Signer {
    pub key: Rc<SigningKey>,
    pub headers: ClaimMap,
}

/// The five maps, and `sub`.
#[derive(Clone, Default)]
struct Maps {
    sub: Option<Rc<Mapping>>,
    id_token_claims: Option<ClaimMap>,
    access_token_claims: Option<ClaimMap>,
    userinfo_claims: Option<ClaimMap>,
    id_token_headers: ClaimMap,
    access_token_headers: ClaimMap,
}

/// The provider's own level.
pub(super) struct Defaults<'a> {
    root: &'a Node<'a>,
    keys: &'a Keys,
    maps: Maps,
}

impl<'a> Defaults<'a> {
    pub fn read(root: &'a Node<'a>, keys: &'a Keys) -> Self {
        let maps = Maps::default().overlaid(root);
        let defaults = Self { root, keys, maps };
        for headers in ["id_token_headers", "access_token_headers"] {
            defaults.chosen_key(root, headers);
        }
        defaults
    }

    pub fn flag(&self, rp: &Node, name: &str) -> bool {
        rp.get(name).flag().or(self.root.get(name).flag()).unwrap_or(false)
    }

    pub fn for_rp(&self, rp: &Node<'a>, has_users: bool) -> TokenSettings {
        let maps = self.maps.clone().overlaid(rp);
        let keys = self.keys;
        let id_key = self.chosen_key(rp, "id_token_headers").or(keys.for_alg(Alg::Rs256));
        self.root.get("keys").check(
            id_key.is_some() || !has_users || rp.get("id_token_headers").is_faulty(),
            "ID tokens use RS256, and no RSA key signs that; add one, or set id_token_headers.alg",
        );
        let access_key = (self.chosen_key(rp, "access_token_headers"))
            .or(keys.for_alg(Alg::Es256))
            .or(keys.for_alg(Alg::Rs256))
            .or(keys.signing().next())
            .filter(|_| self.flag(rp, "use_jwt_access_tokens"));
        let signer =
            |key: Option<&Rc<SigningKey>>, headers| Some(Signer { key: key?.clone(), headers });
        TokenSettings {
            ttl: self.ttl(rp),
            request_fields: maps.request_fields(),
            sub: maps.sub,
            id_token_claims: maps.id_token_claims.unwrap_or_default(),
            access_token_claims: maps.access_token_claims,
            userinfo_claims: maps.userinfo_claims,
            id_token_signer: signer(id_key, maps.id_token_headers),
            access_token_signer: signer(access_key, maps.access_token_headers),
        }
    }

    fn ttl(&self, rp: &Node) -> Ttl {
        let (own, inherited) = (rp.get("ttl"), self.root.get("ttl"));
        let read = |name, seconds| {
            let set = own.get(name).duration().or_else(|| inherited.get(name).duration());
            set.unwrap_or(Duration::from_secs(seconds))
        };
        Ttl {
            code: read("code", 60),
            access_token: read("access_token", 5 * 60),
            id_token: read("id_token", 5 * 60),
            refresh_token: read("refresh_token", 30 * 86_400),
            session: read("session", 8 * 3600),
            pushed_request: read("pushed_request", 60),
            device_code: read("device_code", 10 * 60),
        }
    }

    /// The key that `alg` and `kid` choose, if they are set.
    fn chosen_key(&self, rp: &Node<'a>, headers: &str) -> Option<&'a Rc<SigningKey>> {
        let node = |name| rp.get(headers).get(name).or(self.root.get(headers).get(name));
        let (alg_node, kid_node) = (node("alg"), node("kid"));
        let alg = constant(&alg_node).and_then(|name| {
            let unknown = || format!("must be one of {}", Alg::NAMES.join(", "));
            alg_node.ok(Alg::parse(&name).ok_or_else(unknown))
        });
        let kid = constant(&kid_node).filter(|kid| !kid.is_empty());
        if self.root.get("keys").is_faulty() {
            return None;
        }
        let Some(kid) = kid else {
            return alg_node.ok(self.keys.for_alg(alg?).ok_or("no key signs with this algorithm"));
        };
        let hint = || suggestion(&kid, self.keys.0.iter().map(|key| &*key.kid));
        let key = kid_node
            .ok(self.keys.named(&kid).ok_or_else(|| format!("no key has this kid{}", hint())))?;
        kid_node.check(!key.publish_only, "names a key that is publish_only");
        kid_node.check(
            alg.is_none_or(|alg| alg == key.alg),
            "names a key of another algorithm than alg",
        );
        Some(key)
    }
}

impl Maps {
    /// These maps, with those of `owner` laid over them.
    fn overlaid(mut self, owner: &Node) -> Self {
        let mut own_sub = None;
        for (setting, map) in [
            ("id_token_claims", &mut self.id_token_claims),
            ("access_token_claims", &mut self.access_token_claims),
            ("userinfo_claims", &mut self.userinfo_claims),
        ] {
            let node = owner.get(setting);
            if !node.is_written() {
                continue;
            }
            let map = map.get_or_insert_default();
            overlay(map, &node, |name, claim| {
                is_mappable(name, claim, setting == "access_token_claims")
            });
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
        for (setting, map) in [
            ("id_token_headers", &mut self.id_token_headers),
            ("access_token_headers", &mut self.access_token_headers),
        ] {
            overlay(map, &owner.get(setting), |name, header| is_header(name, header, setting));
        }
        self
    }

    fn request_fields(&self) -> Vec<RequestField> {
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

fn overlay(map: &mut ClaimMap, node: &Node, keep: impl Fn(&str, &Node) -> bool) {
    for (name, member) in node.entries() {
        if member.value.is_null() {
            map.remove(name);
        } else if keep(name, &member) {
            map.insert(name, mapping(&member));
        }
    }
}

fn is_mappable(name: &str, node: &Node, in_access_token: bool) -> bool {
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

fn is_header(name: &str, node: &Node, setting: &str) -> bool {
    node.check(
        !PROTOCOL_HEADERS.contains(&name),
        "changes how a token is verified, so it cannot be set",
    );
    if name == "typ" {
        let typ = constant(node).unwrap_or_default().to_ascii_lowercase();
        let poses =
            typ.ends_with("logout+jwt") || setting == "id_token_headers" && typ.ends_with("at+jwt");
        node.check(!poses, "would let the token pass as another kind");
    }
    !matches!(name, "alg" | "kid")
}

fn mapping(node: &Node) -> Mapping {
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
fn constant(node: &Node) -> Option<String> {
    if !node.is_written() {
        return None;
    }
    let value = node.parse(|text| Template::parse(text, node.env())).and_then(|t| t.constant());
    let text = value.as_ref().and_then(Value::as_str).map(str::to_owned);
    node.ok(text.ok_or("must be a string with no placeholders; quote it if it is a number"))
}
