//! Clients that register themselves: which are accepted, and what they may do.

use std::collections::HashSet;
use std::rc::Rc;

use url::Url;

use super::credentials::Credentials;
use super::redirect_policy::{RedirectPolicy, UriDigest};
use super::rp::{Rp, SelfRegistered};
use super::schema::GrantType;
use super::upstream::{Clusters, Remote};
use super::urls::web_url;
use crate::base::crypto::ClientSecrets;
use crate::base::jose::KeySet;
use crate::base::limits;

/// The `registration` settings.
pub struct Registration {
    pub is_dynamic: bool,
    /// `None` if anyone may register.
    pub initial_access_tokens: Option<ClientSecrets>,
    pub redirects: Rc<RedirectPolicy>,
    /// The client that all others are made from. It has no id.
    pub defaults: Rp,
    pub(super) metadata_hosts: Clusters,
    pub(super) blocked: HashSet<String>,
}

/// What a client says of itself. It can only narrow what `defaults` allows.
pub struct Description {
    /// Empty if it gave none.
    pub name: String,
    pub redirect_uris: Vec<UriDigest>,
    pub credentials: Credentials,
    pub refreshes: bool,
    /// Whether it uses the `jwt-bearer` grant.
    pub asserts: bool,
    pub requires_dpop: bool,
    pub requires_par: bool,
}

impl Description {
    /// For a client whose document has not been read. It can be sent nothing, and prove nothing.
    pub fn unread() -> Self {
        Self {
            name: String::new(),
            redirect_uris: Vec::new(),
            credentials: Credentials::Keys(KeySet::default()),
            refreshes: true,
            asserts: true,
            requires_dpop: false,
            requires_par: false,
        }
    }
}

impl Registration {
    /// Whether any host's metadata documents are read.
    pub fn reads_documents(&self) -> bool {
        !self.metadata_hosts.is_empty()
    }

    pub fn blocks(&self, client_id: &str) -> bool {
        self.blocked.contains(client_id)
    }

    /// The way to a URL that a client has named, or why it is not fetched.
    pub fn reach(&self, text: &str) -> Result<Remote, &'static str> {
        // One spelling for each, so that a client which is blocked cannot come back under another.
        let is_plain = |url: &Url| {
            url.as_str() == text
                && url.scheme() == "https"
                && url.path() != "/"
                && url.fragment().is_none()
        };
        let url =
            web_url(text).ok().filter(|url| text.len() <= limits::CLIENT_URL && is_plain(url));
        let url = url.ok_or(
            "must be an https URL of up to 512 bytes, with a path, a host in lower case, and no \
             user name, default port, dot segment or fragment",
        )?;
        self.metadata_hosts
            .reach(&url)
            .ok_or("is on a host that the provider's operator has not listed")
    }

    /// The client `id`. `document` is where its description is published, unless it is sealed into `id`.
    pub fn client(&self, id: &str, document: Option<&Remote>, own: Description) -> Rp {
        let mut rp = self.defaults.clone();
        rp.grant_types.retain(|&grant| match grant {
            GrantType::RefreshToken => own.refreshes,
            GrantType::JwtBearer => own.asserts,
            _ => true,
        });
        Rp {
            id: id.to_owned(),
            name: own.name,
            must_authenticate: !own.credentials.is_none(),
            credentials: own.credentials,
            issues_refresh_tokens: rp.issues_refresh_tokens && own.refreshes,
            requires_dpop: rp.requires_dpop || own.requires_dpop,
            requires_par: rp.requires_par || own.requires_par,
            self_registered: Some(SelfRegistered {
                account: format!("registered:{}", document.map_or("dynamic", Remote::host)),
                publisher: document.map(|document| document.host().to_owned()),
                redirect_uris: own.redirect_uris,
                policy: self.redirects.clone(),
            }),
            ..rp
        }
    }
}
