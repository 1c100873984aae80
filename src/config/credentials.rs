//! What an application proves itself with.

use serde_json::Value;

use super::node::Node;
use super::{Clusters, Remote};
use crate::codec::{Object, json_object};
use crate::jose::KeySet;
use crate::secret::{ClientSecrets, SecretDigest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuthMethod {
    SecretBasic,
    SecretPost,
    PrivateKeyJwt,
    Tls,
    None,
}

impl AuthMethod {
    const ALL: [Self; 5] =
        [Self::SecretBasic, Self::SecretPost, Self::PrivateKeyJwt, Self::Tls, Self::None];
    pub const NAMES: [&str; 5] =
        ["client_secret_basic", "client_secret_post", "private_key_jwt", "tls_client_auth", "none"];

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.name() == name)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).copied().unwrap_or_default()
    }
}

pub enum Credentials {
    None,
    Secrets(ClientSecrets),
    Keys(KeySet),
    KeysAt(Box<Remote>),
    Certificate(CertificateName),
}

pub enum CertificateName {
    Uri(String),
    Dns(String),
    Subject(String),
}

const SETTINGS: [&str; 6] = [
    "client_secret",
    "jwks",
    "jwks_uri",
    "tls_client_auth_san_uri",
    "tls_client_auth_san_dns",
    "tls_client_auth_subject_dn",
];

impl Credentials {
    pub(super) fn read(rp: &Node, clusters: &Clusters) -> Self {
        let mut written = SETTINGS.into_iter().filter(|name| rp.get(name).is_written());
        let Some(name) = written.next() else {
            return Self::None;
        };
        for other in written {
            rp.get(other)
                .fault(format!("cannot go with {name}: a client has one kind of credential"));
        }
        let node = rp.get(name);
        let text = || node.string().unwrap_or_default();
        match name {
            "client_secret" => {
                let digests = node.parse_each(SecretDigest::parse);
                node.check(!digests.is_empty(), "needs a secret, or must be left out");
                Self::Secrets(ClientSecrets::new(digests))
            }
            "jwks" => Self::Keys(read_jwks(&node).unwrap_or_default()),
            "jwks_uri" => match clusters.read_remote(&node, rp) {
                Some(remote) => Self::KeysAt(Box::new(remote)),
                None => Self::Keys(KeySet::default()),
            },
            "tls_client_auth_san_uri" => Self::Certificate(CertificateName::Uri(text())),
            "tls_client_auth_san_dns" => Self::Certificate(CertificateName::Dns(text())),
            _ => Self::Certificate(CertificateName::Subject(text())),
        }
    }

    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    pub fn methods(&self) -> &'static [AuthMethod] {
        match self {
            Self::None => &[AuthMethod::None],
            Self::Secrets(_) => &[AuthMethod::SecretBasic, AuthMethod::SecretPost],
            Self::Keys(_) | Self::KeysAt(_) => &[AuthMethod::PrivateKeyJwt],
            Self::Certificate(_) => &[AuthMethod::Tls],
        }
    }
}

/// Stricter than for a fetched set: an operator wants to hear of a key that will never work.
fn read_jwks(node: &Node) -> Option<KeySet> {
    const NOT_A_SET: &str = "must be a JWK set: {\"keys\": [...]}";
    let jwks: Object = match node.value {
        Value::Object(jwks) => jwks.clone(),
        _ => node.parse(|text| json_object(text.as_bytes()).or(Err(NOT_A_SET)))?,
    };
    let keys = jwks.get("keys").and_then(Value::as_array).filter(|keys| !keys.is_empty());
    let mut set = KeySet::default();
    for (index, jwk) in node.ok(keys.ok_or(NOT_A_SET))?.iter().enumerate() {
        let added = match jwk.as_object() {
            Some(jwk) if jwk.contains_key("d") => {
                Err("is a private key; register only the public part")
            }
            Some(jwk) => set.add(jwk),
            None => Err("must be a JWK"),
        };
        node.get(&format!("keys[{index}]")).ok(added);
    }
    Some(set)
}
