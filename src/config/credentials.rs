//! What an application proves itself with.

use serde_json::Value;

use super::schema::{AuthMethod, KeyText, Node, settings};
use super::upstream::{Clusters, Remote};
use crate::base::codec::{Object, json_object};
use crate::base::jose::KeySet;
use crate::base::secret::{ClientSecrets, SecretDigest};

/// An application has one kind of credential. With none it is a public client (RFC 6749 §2.1).
#[derive(Clone)]
pub enum Credentials {
    None,
    Secrets(ClientSecrets),
    Keys(KeySet),
    KeysAt(Box<Remote>),
    Certificate(CertificateName),
}

/// The name that a client's certificate must have (RFC 8705 §2.1.2).
#[derive(Clone)]
pub enum CertificateName {
    Uri(String),
    Dns(String),
    Subject(String),
}

impl Credentials {
    pub(super) fn read(rp: &Node<settings::Rp>, clusters: &Clusters) -> Self {
        let (secret, jwks, jwks_uri) = (rp.client_secret(), rp.jwks(), rp.jwks_uri());
        let (uri, dns) = (rp.tls_client_auth_san_uri(), rp.tls_client_auth_san_dns());
        let subject = rp.tls_client_auth_subject_dn();
        let texts = [&jwks_uri, &uri, &dns, &subject].map(Node::untyped);
        let mut written = [secret.untyped(), jwks.untyped()].into_iter().chain(texts);
        let Some(first) = written.find(Node::is_written) else {
            return Self::None;
        };
        for other in written.filter(Node::is_written) {
            let name = first.setting_name();
            other.fault(format!("cannot go with {name}: a client has one kind of credential"));
        }

        if secret.is_written() {
            let digests = secret.parse_each(SecretDigest::parse);
            secret.check(!digests.is_empty(), "needs a secret, or must be left out");
            Self::Secrets(ClientSecrets::new(digests))
        } else if jwks.is_written() {
            Self::Keys(read_jwks(&jwks).unwrap_or_default())
        } else if let Some(remote) = clusters.read_remote(&jwks_uri, rp) {
            Self::KeysAt(Box::new(remote))
        } else {
            let name = (uri.string().map(CertificateName::Uri))
                .or(dns.string().map(CertificateName::Dns))
                .or(subject.string().map(CertificateName::Subject));
            // Without a name, there has been a fault.
            name.map_or(Self::Keys(KeySet::default()), Self::Certificate)
        }
    }

    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    /// The ways in which these credentials can be presented.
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
fn read_jwks(node: &Node<KeyText>) -> Option<KeySet> {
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
        node.check_inside(&format!("keys[{index}]"), added);
    }
    Some(set)
}
