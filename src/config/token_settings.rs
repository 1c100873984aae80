//! The settings that an application inherits from the provider, key by key.

use std::rc::Rc;
use std::time::Duration;

use super::claim_maps::{Maps, constant};
use super::fault::suggestion;
use super::node::Node;
use crate::claims::{ClaimMap, Mapping, RequestField};
use crate::jose::{Alg, Keys, SigningKey};

pub struct TokenSettings {
    pub ttl: Ttl,
    /// The mapped `sub`, taken out of whichever map had it.
    pub sub: Option<Rc<Mapping>>,
    pub id_token_claims: ClaimMap,
    pub access_token_claims: Option<ClaimMap>,
    pub userinfo_claims: Option<ClaimMap>,
    pub standard_claims: StandardClaims,
    /// `None` for an application that has no users.
    pub id_token_signer: Option<Signer>,
    /// `None` for opaque tokens.
    pub access_token_signer: Option<Signer>,
    /// What the templates read of a request.
    pub request_fields: Vec<RequestField>,
}

/// Where the standard claims of the granted scopes are added, beneath the mapped ones.
pub struct StandardClaims {
    pub id_token: bool,
    pub userinfo: bool,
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
            id_key.is_some()
                || !has_users
                || [rp, self.root].iter().any(|owner| owner.get("id_token_headers").is_faulty()),
            "ID tokens use RS256, and no RSA key signs that; add one, or set id_token_headers.alg",
        );
        let access_key = (self.chosen_key(rp, "access_token_headers"))
            .or(keys.for_alg(Alg::Es256))
            .or(keys.for_alg(Alg::Rs256))
            .or(keys.signing().next())
            .filter(|_| self.flag(rp, "use_jwt_access_tokens"));
        let signer =
            |key: Option<&Rc<SigningKey>>, headers| Some(Signer { key: key?.clone(), headers });
        let standard = rp.get("standard_claims").or(self.root.get("standard_claims")).strings();
        let has = |place| standard.iter().any(|own| own == place);
        TokenSettings {
            standard_claims: StandardClaims {
                id_token: has("id_token"),
                userinfo: has("userinfo"),
            },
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
