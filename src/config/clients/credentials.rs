//! What an application proves itself with.

use super::settings::{AuthMethod, RpSettings};
use crate::base::crypto::{ClientSecrets, SecretDigest};
use crate::base::jose::KeySet;
use crate::config::issuers::{FederatedCredential, TrustedIssuers};
use crate::config::keys::read_jwks;
use crate::config::schema::Node;
use crate::config::services::{Clusters, RemoteUrl};

/// An application has one kind of credential. With none it is a public client (RFC 6749 §2.1).
#[derive(Clone)]
pub enum Credentials {
    None,
    Secrets(ClientSecrets),
    Keys(KeySet),
    KeysAt(Box<RemoteUrl>),
    Certificate(CertificateName),
    /// JWTs that its platform gives it.
    Federated(Vec<FederatedCredential>),
}

/// The name that a client's certificate must have (RFC 8705 §2.1.2).
#[derive(Clone)]
pub enum CertificateName {
    Uri(String),
    Dns(String),
    Subject(String),
}

impl Credentials {
    pub fn read(rp: &Node<RpSettings>, clusters: &Clusters, issuers: &TrustedIssuers) -> Self {
        let federated = rp.federated_credentials();
        let (secret, jwks, jwks_uri) = (rp.client_secret(), rp.jwks(), rp.jwks_uri());
        let (uri, dns) = (rp.tls_client_auth_san_uri(), rp.tls_client_auth_san_dns());
        let subject = rp.tls_client_auth_subject_dn();
        let texts = [&jwks_uri, &uri, &dns, &subject].map(Node::untyped);
        let mut written =
            [secret.untyped(), jwks.untyped(), federated.untyped()].into_iter().chain(texts);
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
        } else if federated.is_written() {
            federated
                .check(federated.items().next().is_some(), "needs an entry, or must be left out");
            Self::Federated(federated.items().filter_map(|one| issuers.credential(&one)).collect())
        } else if jwks.is_written() {
            Self::Keys(read_jwks(&jwks).unwrap_or_default())
        } else if let Some(remote) = clusters.read_remote(&jwks_uri, &rp.cluster()) {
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
            Self::Keys(_) | Self::KeysAt(_) | Self::Federated(_) => &[AuthMethod::PrivateKeyJwt],
            Self::Certificate(_) => &[AuthMethod::Tls],
        }
    }
}
