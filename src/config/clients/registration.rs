//! Clients that register themselves: which are accepted, and what they may do.

use std::collections::HashSet;
use std::rc::Rc;

use url::Url;

use super::credentials::Credentials;
use super::reader::RpReader;
use super::redirect_policy::{RedirectPolicy, UriDigest};
use super::rp::{Rp, SelfRegistered};
use super::settings::{GrantType, InheritedSettings, PolicySettings};
use crate::base::crypto::{ClientSecrets, SecretDigest};
use crate::base::jose::KeySet;
use crate::base::limits;
use crate::config::schema::{Flag, List, Map, Node, Text, settings};
use crate::config::services::{APPLICATION_TIMEOUT, Clusters, RemoteUrl};
use crate::config::site::authority;
use crate::config::urls::web_url;

settings! {
    /// Clients that register themselves.
    RegistrationSettings {
        /// Offer dynamic registration (RFC 7591).
        dynamic: Flag = "false";
        /// The hosts whose metadata documents are read, each with its Envoy cluster.
        metadata_hosts: Map<Text>;
        /// Regular expressions, of which a redirect URI must match one.
        redirect_uri_patterns: List<Text>;
        /// Regular expressions that no redirect URI may match.
        blocked_redirect_uri_patterns: List<Text>;
        /// Clients that are shut out.
        blocked_client_ids: List<Text>;
        /// If there are any, dynamic registration needs one. Plain, or as `sha256:<hex>`.
        initial_access_tokens: List<Text>;
        /// The settings of every such client.
        defaults: ClientDefaultSettings;
    }

    /// The `defaults` of `registration`.
    ClientDefaultSettings + policy: PolicySettings + inherited: InheritedSettings {}
}

/// The `registration` settings.
pub struct Registration {
    pub is_dynamic: bool,
    /// `None` if anyone may register.
    pub initial_access_tokens: Option<ClientSecrets>,
    pub redirects: Rc<RedirectPolicy>,
    /// The client that all others are made from. It has no id.
    pub defaults: Rp,
    pub metadata_hosts: Clusters,
    pub blocked: HashSet<String>,
}

/// What a client says of itself. It can only narrow what `defaults` allows.
pub struct ClientDescription {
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

impl ClientDescription {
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
    pub fn reach(&self, text: &str) -> Result<RemoteUrl, &'static str> {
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
        // A stranger chooses the URL, so it must not lead to just any server that Envoy can reach.
        self.metadata_hosts
            .reach(&url)
            .ok_or("is on a host that the provider's operator has not listed")
    }

    /// The client `id`. `document` is where its description is published, unless it is sealed into `id`.
    pub fn client(&self, id: &str, document: Option<&RemoteUrl>, own: ClientDescription) -> Rp {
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
                quota_name: format!("registered:{}", document.map_or("dynamic", RemoteUrl::host)),
                publisher: document.map(|document| document.host().to_owned()),
                redirect_uris: own.redirect_uris,
                policy: self.redirects.clone(),
            }),
            ..rp
        }
    }
}

/// `None` if the setting is left out.
pub fn read_registration<'a>(
    node: &Node<'a, RegistrationSettings>,
    reader: &RpReader<'a>,
) -> Option<Registration> {
    if !node.value.is_object() {
        return None;
    }
    for (host, cluster) in node.metadata_hosts().entries() {
        let is_host = host != "*" && authority(host).is_ok();
        cluster.check(is_host, "must be under a host or a host:port, such as claude.ai");
    }
    let metadata_hosts = Clusters::by_host(&node.metadata_hosts(), APPLICATION_TIMEOUT);
    let (is_dynamic, tokens) = (node.dynamic().is_true(), node.initial_access_tokens());
    let digests = tokens.parse_each(SecretDigest::parse);
    node.warn_if(
        !is_dynamic && metadata_hosts.is_empty(),
        "lets no client in; set dynamic: true, or list metadata_hosts",
    );
    tokens.warn_if(
        !digests.is_empty() && !is_dynamic,
        "have no effect without dynamic: true, since a metadata document needs none",
    );
    Some(Registration {
        is_dynamic,
        initial_access_tokens: (!digests.is_empty()).then(|| ClientSecrets::new(digests)),
        redirects: Rc::new(RedirectPolicy::read(
            &node.redirect_uri_patterns(),
            &node.blocked_redirect_uri_patterns(),
        )),
        defaults: read_defaults(&node.defaults(), reader),
        blocked: node.blocked_client_ids().strings().into_iter().collect(),
        metadata_hosts,
    })
}

fn read_defaults<'a>(node: &Node<'a, ClientDefaultSettings>, reader: &RpReader<'a>) -> Rp {
    let policy = node.policy();
    let rp = reader.read_policy(&policy, &node.inherited(), &[GrantType::AuthorizationCode]);
    let is_offered = |grant: &GrantType| {
        matches!(
            grant,
            GrantType::AuthorizationCode | GrantType::RefreshToken | GrantType::JwtBearer
        )
    };
    policy.grant_types().check(
        rp.grant_types.contains(&GrantType::AuthorizationCode)
            && rp.grant_types.iter().all(is_offered),
        "must have authorization_code, and may have refresh_token and jwt-bearer: such a client gets no other",
    );
    for flag in [policy.require_pkce(), policy.require_consent()] {
        flag.check(flag.is_true() || !flag.is_written(), "is always true for such a client");
    }
    reader.check_offer(&policy, &rp);
    // No one has vetted such a client, so its user must see who is asking (RFC 7591 §5).
    Rp { requires_pkce: true, requires_consent: true, ..rp }
}
