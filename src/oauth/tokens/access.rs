//! Access tokens, in their two forms: sealed, or as a JWT (RFC 9068).

use prost::Message;
use serde_json::Value;

use crate::base::crypto::Purpose;
use crate::base::encoding::{
    Members, Object, base64url, from_base64url, one_or_many, to_json, values,
};
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::scope::Scope;
use crate::base::time::Timestamp;
use crate::config::{Rp, same_resource};
use crate::oauth::clients::Binding;
use crate::oauth::cut_offs::User;
use crate::oauth::grants::Grant;
use crate::runtime::context::Cx;

/// A JWT has this claim if its `aud` is the issuer by choice. It is the issuer by default too.
const CHOSEN_AUDIENCE: &str = "op_aud";
/// A JWT's [`AccessToken::user`]. It is sealed, since a mapped `sub` may be there to hide the subject.
const USER: &str = "op_user";

/// What must be in the store for a token to be valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackedBy {
    Grant(Id),
    Epoch(Id),
}

/// What an access token says of itself, in either form. It may no longer be valid.
#[derive(Clone)]
pub struct AccessToken {
    pub backed_by: BackedBy,
    pub id: Id,
    pub client_id: String,
    pub scope: Scope,
    /// The resources that were asked for.
    pub audience: Vec<String>,
    pub binding: Binding,
    /// In seconds.
    pub issued: u64,
    pub expires: u64,
    /// Whom a pipe has named as the subject of a machine's token.
    pub user: Option<User>,
}

/// The claims that a token had in it.
#[derive(Clone)]
pub enum EmbeddedClaims {
    /// Those of a JWT: all of them.
    All(Object),
    /// Those of an opaque token: none for a user, whose grant has them, and a machine's own.
    Mapped(Object),
}

/// An opaque token's content. Protobuf keeps it short, and open to new fields.
#[derive(Message)]
struct OpaqueToken {
    #[prost(bytes, tag = "1")]
    jti: Vec<u8>,
    #[prost(string, tag = "2")]
    client_id: String,
    #[prost(string, tag = "3")]
    scope: String,
    #[prost(string, repeated, tag = "4")]
    audience: Vec<String>,
    #[prost(uint64, tag = "5")]
    issued: u64,
    #[prost(uint64, tag = "6")]
    expires: u64,
    #[prost(string, optional, tag = "7")]
    jkt: Option<String>,
    #[prost(string, optional, tag = "8")]
    x5t: Option<String>,
    /// JSON.
    #[prost(bytes, tag = "9")]
    claims: Vec<u8>,
    /// JSON.
    #[prost(bytes, optional, tag = "10")]
    user: Option<Vec<u8>>,
}

impl AccessToken {
    pub fn expiry(&self) -> Timestamp {
        Timestamp::from_secs(self.expires)
    }

    /// The claims that come from a grant and the application's map.
    pub fn mapped_claims(rp: &Rp, grant: &Grant) -> Object {
        let map = rp.tokens.access_token_claims.as_ref();
        let mut claims = map.map(|map| map.render(&grant.facts(rp))).unwrap_or_default();
        // A machine is its own subject unless told otherwise, and its token is shorter without.
        if grant.sub() != rp.id {
            claims.set("sub", grant.sub());
        }
        if let Some(sign_in) = &grant.sign_in {
            sign_in.add_claims(&mut claims);
        }
        claims.set_some("act", grant.chain.as_ref().and_then(|chain| chain.act.clone()));
        claims
    }

    /// Whether it is for anyone in particular. If not, its `aud` is the issuer only because a JWT
    /// must have one (RFC 9068 §3), and that does not make it a token for an API at the same URL.
    pub fn has_audience(&self, mapped: &Object) -> bool {
        !self.audience.is_empty() || mapped.get("aud").is_some_and(is_audience)
    }

    /// `mapped`, with the protocol's claims added.
    pub fn claims(&self, issuer: &str, mapped: Object) -> Object {
        let mut claims = mapped;
        claims.entry("sub").or_insert_with(|| self.client_id.as_str().into());
        let mapped_audience = claims.remove("aud").filter(is_audience);
        claims.set(
            "aud",
            one_or_many(&self.audience).or(mapped_audience).unwrap_or_else(|| issuer.into()),
        );
        claims.set("iss", issuer);
        claims.set("client_id", &*self.client_id);
        claims.set("iat", self.issued);
        claims.set("exp", self.expires);
        claims.set("jti", base64url(self.jti()));
        claims.set_some("scope", self.scope.member());
        if !self.binding.is_none() {
            claims.set_some("cnf", serde_json::to_value(&self.binding).ok());
        }
        if let Some(Value::Array(audiences)) = claims.get("aud")
            && let [only] = audiences.as_slice()
        {
            claims.set("aud", only.clone());
        }
        claims
    }

    /// The token as the client gets it: a JWT or a sealed value, as `rp` is configured.
    pub fn encode(self, cx: &Cx, rp: &Rp, grant: &Grant) -> Result<String> {
        if let Some(signer) = &rp.tokens.access_token_signer {
            let mut mapped = Self::mapped_claims(rp, grant);
            // The provider reads these two back, so no map may set them.
            mapped.retain(|name, _| name != CHOSEN_AUDIENCE && name != USER);
            let has_audience = self.has_audience(&mapped);
            let mut claims = self.claims(cx.issuer(), mapped);
            if has_audience && claims.text("aud") == Some(cx.issuer()) {
                claims.set(CHOSEN_AUDIENCE, true);
            }
            if let Some(user) = &self.user {
                // Bound to the `jti`, so that it never opens as a token by itself.
                claims.set(USER, cx.seal(Purpose::AccessToken, &self.jti(), &to_json(user))?);
            }
            return signer.key.sign(cx.host, signer.header("at+jwt", &grant.facts(rp)), &claims);
        }
        let own_claims =
            matches!(self.backed_by, BackedBy::Epoch(_)).then(|| Self::mapped_claims(rp, grant));
        let wire = OpaqueToken {
            jti: self.jti(),
            client_id: self.client_id,
            scope: self.scope.as_str().to_owned(),
            audience: self.audience,
            issued: self.issued,
            expires: self.expires,
            jkt: self.binding.jkt,
            x5t: self.binding.x5t,
            claims: own_claims
                .filter(|claims| !claims.is_empty())
                .map(|claims| to_json(&claims))
                .unwrap_or_default(),
            user: self.user.as_ref().map(to_json),
        };
        cx.seal(Purpose::AccessToken, b"", &wire.encode_to_vec())
    }

    /// Knows a token of this issuer's making, valid or not.
    pub fn decode(cx: &Cx, text: &str) -> Option<(Self, EmbeddedClaims)> {
        let (wire, embedded) = if text.contains('.') {
            let claims = cx.config.keys.verify(text, cx.issuer())?;
            let mut wire = OpaqueToken::from_claims(&claims)?;
            if let Some(sealed) = claims.text(USER) {
                wire.user = Some(cx.open(Purpose::AccessToken, &wire.jti, sealed)?);
            }
            (wire, EmbeddedClaims::All(claims))
        } else {
            let wire = OpaqueToken::decode(&*cx.open(Purpose::AccessToken, b"", text)?).ok()?;
            let claims = if wire.claims.is_empty() {
                Object::new()
            } else {
                serde_json::from_slice(&wire.claims).ok()?
            };
            (wire, EmbeddedClaims::Mapped(claims))
        };
        let (backed_by, id) = split_jti(&wire.jti)?;
        let token = Self {
            backed_by,
            id,
            client_id: wire.client_id,
            scope: Scope::issued(wire.scope),
            audience: wire.audience,
            binding: Binding { jkt: wire.jkt, x5t: wire.x5t },
            issued: wire.issued,
            expires: wire.expires,
            user: wire.user.map(|json| serde_json::from_slice(&json)).transpose().ok()?,
        };
        Some((token, embedded))
    }

    /// `kind (1) ‖ backed_by (16) ‖ id (16)`. No other token has such a `jti`.
    fn jti(&self) -> Vec<u8> {
        let (kind, backed_by) = match self.backed_by {
            BackedBy::Grant(id) => (1, id),
            BackedBy::Epoch(id) => (2, id),
        };
        [[kind].as_slice(), &backed_by.0, &self.id.0].concat()
    }
}

fn split_jti(jti: &[u8]) -> Option<(BackedBy, Id)> {
    let (kind, rest) = jti.split_first()?;
    let (backed_by, id) = Id::split(rest)?;
    let backed_by = match kind {
        1 => BackedBy::Grant(backed_by),
        2 => BackedBy::Epoch(backed_by),
        _ => return None,
    };
    Some((backed_by, Id::from_bytes(id)?))
}

/// Whether `resource` is among the audiences of `claims`.
pub fn is_for(claims: &Object, resource: &str) -> bool {
    let is_it = |one: &Value| one.as_str().is_some_and(|one| same_resource(one, resource));
    claims.get("aud").is_some_and(|aud| values(aud).iter().any(is_it))
}

/// As [`AccessToken::has_audience`], for a JWT's `claims`.
pub(super) fn jwt_has_audience(claims: &Object, issuer: &str) -> bool {
    claims.text("aud") != Some(issuer) || claims.contains_key(CHOSEN_AUDIENCE)
}

fn is_audience(value: &Value) -> bool {
    value.is_string()
        || value.as_array().is_some_and(|all| !all.is_empty() && all.iter().all(Value::is_string))
}

impl OpaqueToken {
    fn from_claims(claims: &Object) -> Option<Self> {
        let bound_to = |name| Some(claims.get("cnf")?.get(name)?.as_str()?.to_owned());
        Some(Self {
            jti: from_base64url(claims.text("jti")?)?,
            client_id: claims.text("client_id")?.to_owned(),
            scope: claims.text("scope").unwrap_or_default().to_owned(),
            issued: claims.seconds("iat")?,
            expires: claims.seconds("exp")?,
            jkt: bound_to("jkt"),
            x5t: bound_to("x5t#S256"),
            ..Self::default()
        })
    }
}
