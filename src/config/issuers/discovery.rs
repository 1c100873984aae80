//! Another issuer's discovery document (OpenID Connect Discovery): where it is, and what it may say.

use url::Url;

use crate::base::encoding::{Members, Object};
use crate::config::services::{Clusters, RemoteUrl};
use crate::config::urls::web_url;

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

    pub fn read<'a>(&'a self, members: &'a Object) -> Result<Discovered<'a>, String> {
        match members.text("issuer").unwrap_or_default() {
            issuer if issuer == self.issuer => Ok(Discovered { source: self, members }),
            other => {
                let lost_tls = other.starts_with("http:") && self.issuer.starts_with("https:");
                let remedy = "; have it trust x-forwarded-proto, or tell it its public URL";
                Err(format!(
                    "its issuer is \"{other:.300}\", not \"{}\" as configured{}",
                    self.issuer,
                    if lost_tls { remedy } else { "" }
                ))
            }
        }
    }
}

impl Discovered<'_> {
    /// The member `name`, as a URL that is no less safe than the issuer's.
    pub fn url(&self, name: &str) -> Result<Url, String> {
        let url = web_url(self.members.text(name).unwrap_or_default())
            .map_err(|why| format!("its {name} {why}"))?;
        let downgrades = url.scheme() == "http" && self.source.issuer.starts_with("https:");
        if downgrades || url.fragment().is_some() {
            return Err(format!("its {name} must be https, with no fragment"));
        }
        Ok(url)
    }

    /// The same, for the provider to call.
    pub fn remote(&self, name: &str) -> Result<RemoteUrl, String> {
        let remote = self.source.clusters.reach(&self.url(name)?);
        remote.ok_or_else(|| format!("no cluster reaches its {name}"))
    }
}
