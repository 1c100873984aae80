//! The settings that an application inherits from the provider, key by key.

use std::rc::Rc;
use std::time::Duration;

use super::claim_maps::Maps;
use super::settings::{ClaimsTarget, InheritedSettings, TtlSettings};
use crate::base::encoding::Object;
use crate::base::jose::{Alg, Keys, SigningKey};
use crate::config::fault::suggestion;
use crate::config::required_claims::constant;
use crate::config::schema::{Lifetime, Map, Node, Templated};
use crate::config::templates::{ClaimMap, Facts, Mapping, RequestField};

/// How one application's tokens are made, after inheritance.
#[derive(Clone)]
pub struct TokenConfig {
    pub ttl: Ttl,
    /// The mapped `sub`, taken out of whichever map had it.
    pub sub: Option<Rc<Mapping>>,
    pub id_token_claims: ClaimMap,
    pub access_token_claims: Option<ClaimMap>,
    pub userinfo_claims: Option<ClaimMap>,
    /// Where the standard claims of the granted scopes are added, beneath the mapped ones.
    pub standard_claims: Vec<ClaimsTarget>,
    /// `None` for an application that has no users.
    pub id_token_signer: Option<Signer>,
    /// `None` for opaque tokens.
    pub access_token_signer: Option<Signer>,
    /// What the templates read of a request.
    pub request_fields: Vec<RequestField>,
}

/// An application's `ttl`: how long each thing lasts.
#[derive(Clone)]
pub struct Ttl {
    pub code: Duration,
    pub access_token: Duration,
    pub id_token: Duration,
    pub refresh_token: Duration,
    pub session: Duration,
    pub session_idle: Option<Duration>,
    pub pushed_request: Duration,
    pub device_code: Duration,
}

/// The key and the JOSE header map of one kind of token.
#[derive(Clone)]
pub struct Signer {
    pub key: Rc<SigningKey>,
    pub headers: ClaimMap,
}

impl Signer {
    /// The JOSE header, short of `alg` and `kid`.
    pub fn header(&self, default_typ: &str, facts: &Facts) -> Object {
        let mut header = self.headers.render(facts);
        header.entry("typ").or_insert_with(|| default_typ.into());
        header
    }
}

type Level<'a> = Node<'a, InheritedSettings>;
/// Picks one of the two header maps.
type Headers<'a> = fn(&Level<'a>) -> Node<'a, Map<Templated>>;

/// The provider's own level of the settings that applications inherit.
pub struct Defaults<'a> {
    own: Level<'a>,
    keys: &'a Keys,
    /// Where `keys` was read from, for faults.
    keys_node: Node<'a, ()>,
    maps: Maps,
}

impl<'a> Defaults<'a> {
    pub fn read(own: Level<'a>, keys: &'a Keys, keys_node: Node<'a, ()>) -> Self {
        let maps = Maps::default().overlaid(&own);
        let defaults = Self { own, keys, keys_node, maps };
        defaults.chosen_key(&defaults.own, Level::id_token_headers);
        defaults.chosen_key(&defaults.own, Level::access_token_headers);
        defaults
    }

    /// The application's `setting` if it has one, else the provider's.
    pub fn inherit<S>(
        &self,
        rp: &Level<'a>,
        setting: impl Fn(&Level<'a>) -> Node<'a, S>,
    ) -> Node<'a, S> {
        setting(rp).or(setting(&self.own))
    }

    /// The settings of one application. Only one that `has_users` needs a key for ID tokens.
    pub fn for_rp(&self, rp: &Level<'a>, has_users: bool) -> TokenConfig {
        let maps = self.maps.clone().overlaid(rp);
        let keys = self.keys;
        let id_key = self.chosen_key(rp, Level::id_token_headers).or(keys.for_alg(Alg::Rs256));
        self.keys_node.check(
            id_key.is_some()
                || !has_users
                || [rp, &self.own].iter().any(|level| level.id_token_headers().is_faulty()),
            "ID tokens use RS256, and no RSA key signs that; add one, or set id_token_headers.alg",
        );
        let access_key = (self.chosen_key(rp, Level::access_token_headers))
            .or(keys.for_access_tokens())
            .filter(|_| self.inherit(rp, Level::use_jwt_access_tokens).is_true());
        let signer =
            |key: Option<&Rc<SigningKey>>, headers| Some(Signer { key: key?.clone(), headers });
        TokenConfig {
            standard_claims: self.inherit(rp, Level::standard_claims).choices(),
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

    fn ttl(&self, rp: &Level<'a>) -> Ttl {
        let (own, inherited) = (rp.ttl(), self.own.ttl());
        let read = |setting: fn(&Node<'a, TtlSettings>) -> Node<'a, Lifetime>| {
            setting(&own).or(setting(&inherited)).duration()
        };
        Ttl {
            code: read(|ttl| ttl.code()),
            access_token: read(|ttl| ttl.access_token()),
            id_token: read(|ttl| ttl.id_token()),
            refresh_token: read(|ttl| ttl.refresh_token()),
            session: read(|ttl| ttl.session()),
            session_idle: Some(read(|ttl| ttl.session_idle())).filter(|idle| !idle.is_zero()),
            pushed_request: read(|ttl| ttl.pushed_request()),
            device_code: read(|ttl| ttl.device_code()),
        }
    }

    /// The key that `alg` and `kid` choose, if they are set.
    fn chosen_key(&self, rp: &Level<'a>, headers: Headers<'a>) -> Option<&'a Rc<SigningKey>> {
        let node = |name| self.inherit(rp, |level| headers(level).get(name));
        let (alg_node, kid_node) = (node("alg"), node("kid"));
        let alg = constant(&alg_node).and_then(|name| {
            let unknown = || format!("must be one of {}", Alg::NAMES.join(", "));
            alg_node.ok(Alg::parse(&name).ok_or_else(unknown))
        });
        let kid = constant(&kid_node).filter(|kid| !kid.is_empty());
        if self.keys_node.is_faulty() {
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
