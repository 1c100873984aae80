//! Another issuer's discovery document (OpenID Connect Discovery): where it is, and what it may say.

use url::Url;

use crate::base::encoding::{Members, Object};
use crate::config::services::{Clusters, RemoteUrl};
use crate::config::urls::web_url;

/// Why a discovery document is of no use.
#[derive(Debug, thiserror::Error)]
pub enum DiscoveryError {
    #[error("its issuer is \"{found:.300}\", not \"{expected}\" as configured")]
    WrongIssuer { found: String, expected: String },
    /// The same, where a server behind a proxy does not know that it is reached with TLS.
    #[error(
        "its issuer is \"{found:.300}\", not \"{expected}\" as configured; have it trust \
         x-forwarded-proto, or tell it its public URL"
    )]
    LostTls { found: String, expected: String },
    /// The member, and what is wrong with it.
    #[error("its {0} {1}")]
    BadUrl(&'static str, &'static str),
    #[error("no cluster reaches its {0}")]
    NoCluster(&'static str),
}

/// The way to one issuer's discovery document, and to the URLs in it.
pub struct Discovery {
    pub remote: RemoteUrl,
    issuer: String,
    clusters: Clusters,
}

/// A discovery document that is the expected issuer's.
pub struct Discovered<'a> {
    source: &'a Discovery,
    members: &'a Object,
}

impl Discovery {
    /// `url` is `issuer`, parsed. `None` if no cluster reaches it.
    pub fn new(issuer: &str, mut url: Url, clusters: Clusters) -> Option<Self> {
        let path = format!("{}/.well-known/openid-configuration", url.path().trim_end_matches('/'));
        url.set_path(&path);
        Some(Self { remote: clusters.reach(&url)?, issuer: issuer.to_owned(), clusters })
    }

    pub fn read<'a>(&'a self, members: &'a Object) -> Result<Discovered<'a>, DiscoveryError> {
        let found = members.text("issuer").unwrap_or_default();
        // Or whoever can answer at that URL could pass for another issuer (Discovery §4.3).
        if found == self.issuer {
            return Ok(Discovered { source: self, members });
        }
        let (found, expected) = (found.to_owned(), self.issuer.clone());
        Err(if found.starts_with("http:") && expected.starts_with("https:") {
            DiscoveryError::LostTls { found, expected }
        } else {
            DiscoveryError::WrongIssuer { found, expected }
        })
    }
}

impl Discovered<'_> {
    /// The member `name`, as a URL that is no less safe than the issuer's.
    pub fn url(&self, name: &'static str) -> Result<Url, DiscoveryError> {
        let url = web_url(self.members.text(name).unwrap_or_default())
            .map_err(|why| DiscoveryError::BadUrl(name, why))?;
        // Codes, secrets and keys would travel in the clear (Discovery §3).
        let downgrades = url.scheme() == "http" && self.source.issuer.starts_with("https:");
        if downgrades || url.fragment().is_some() {
            return Err(DiscoveryError::BadUrl(name, "must be https, with no fragment"));
        }
        Ok(url)
    }

    /// The same, for the provider to call.
    pub fn remote(&self, name: &'static str) -> Result<RemoteUrl, DiscoveryError> {
        let remote = self.source.clusters.reach(&self.url(name)?);
        remote.ok_or(DiscoveryError::NoCluster(name))
    }
}
