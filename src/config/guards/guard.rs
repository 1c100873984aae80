//! Guards: which requests on their way upstream need an identity, and what is asked of it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::settings::ForwardToken;
use crate::base::crypto::sha256;
use crate::base::encoding::{Object, base64url};
use crate::base::http::{Authority, HostPattern, Match, Prefix};
use crate::base::jose::SigningKey;
use crate::base::scope::Scope;
use crate::config::templates::HeaderTemplate;

/// An entry of `guards`.
pub struct Guard {
    pub name: String,
    pub hosts: Vec<HostPattern>,
    pub path: Prefix,
    /// The application that browsers sign in as. Without one, only access tokens get in.
    pub client_id: Option<String>,
    /// The audience of its access tokens. Without one, only browsers get in.
    pub resource: Option<Resource>,
    pub requirements: Requirements,
    pub rules: Vec<Rule>,
    pub headers: Vec<(String, HeaderTemplate)>,
    pub forward_token: ForwardToken,
    /// Signs the JWT of [`ForwardToken::Jwt`].
    pub key: Option<Rc<SigningKey>>,
    pub allows_preflight: bool,
    pub max_staleness: Duration,
    /// The most bytes of `headers` and of the JWT together.
    pub max_identity_size: u64,
    /// Keeps its cookies apart from those of the guards of other paths.
    pub tag: String,
    /// Browsers do not keep cookies apart by port (RFC 6265 §8.5). So where a guard on another port
    /// may overwrite the cookies under `tag`, each is set under this too. Those under `tag` are still
    /// set, and are read first, since a replica of version 0.2 sets and reads no others.
    pub client_tag: Option<String>,
    /// What the guards on other ports ask for, which have the same application and so the same cookie.
    pub shared_scopes: Scope,
}

/// An API, as access tokens name it (RFC 8707).
pub struct Resource {
    pub id: String,
    /// Where its metadata is served (RFC 9728 §3.1).
    pub metadata_path: String,
    /// Its host, if it is a URL.
    pub host: Option<String>,
    /// Its host, if it is an `https` URL.
    pub https_host: Option<String>,
}

/// An entry of a guard's `rules`.
pub struct Rule {
    pub path: Prefix,
    /// In upper case. Empty for all.
    pub methods: Vec<String>,
    /// On top of the guard's. `None` for a public rule.
    pub requirements: Option<Requirements>,
}

/// What an identity must have.
pub struct Requirements {
    pub claims: Object,
    pub scope: Scope,
    pub mfa: bool,
}

/// All of `guards`.
pub struct Guards {
    /// In the operator's order.
    pub all: Vec<Guard>,
    /// Each host of each guard, with the guard's index, in the order in which they win.
    by_priority: Vec<(HostPattern, usize)>,
    /// Places in that list: of the patterns that can match each name which some guard has in full.
    by_name: BTreeMap<String, Vec<usize>>,
    /// The same for any other name.
    wildcards: Vec<usize>,
    /// And for a host that is malformed.
    every: Vec<usize>,
}

impl Guard {
    /// Under its `path`: where the provider sends a browser back with a code.
    pub const CALLBACK: &str = "/.oidc/callback";
    /// Under its `path`: ends the browser's session.
    pub const LOGOUT: &str = "/.oidc/logout";
    /// Under its `path`: tells a page who its user is.
    pub const USERINFO: &str = "/.oidc/userinfo";

    /// Whether a `Bearer` or `DPoP` token is the guard's to check. Without a `resource` no token can
    /// get in, so one that is to be passed on is the upstream's own.
    pub fn checks_tokens(&self) -> bool {
        self.resource.is_some() || self.forward_token != ForwardToken::Original
    }

    /// Every scope that it or one of its rules asks for.
    pub fn own_scopes(&self) -> Scope {
        self.with_scopes(&Scope::default())
    }

    /// Every scope that a browser with its cookie may be asked for.
    pub fn scopes(&self) -> Scope {
        self.with_scopes(&self.shared_scopes)
    }

    fn with_scopes(&self, more: &Scope) -> Scope {
        let mut all = vec![self.requirements.scope.as_str()];
        for requirements in self.rules.iter().filter_map(|rule| rule.requirements.as_ref()) {
            all.push(requirements.scope.as_str());
        }
        all.push(more.as_str());
        all.join(" ").split(' ').collect()
    }

    /// Whether a browser could send both the same cookies, though one of them names a port.
    fn shares_cookies_with(&self, other: &Self) -> bool {
        let meet =
            |a: &HostPattern, b: &HostPattern| (a.has_port() || b.has_port()) && a.shares_name(b);
        self.path == other.path
            && self.hosts.iter().any(|own| other.hosts.iter().any(|host| meet(own, host)))
    }
}

/// A short name for `text`, as a part of a cookie's name.
pub fn cookie_tag(text: &str) -> String {
    base64url(sha256(text)).chars().take(6).collect()
}

/// Lets the guards on several ports of one host work in one browser. One that names a port counts
/// as its own neighbour, since the other may be in the configuration of another listener.
fn share_hosts(all: &mut [Guard]) {
    if !all.iter().flat_map(|guard| &guard.hosts).any(HostPattern::has_port) {
        return;
    }
    for index in 0..all.len() {
        let Some(guard) = all.get(index) else { continue };
        let Some(id) = &guard.client_id else { continue };
        let (mut has_neighbour, mut scopes) = (false, Scope::default());
        for other in all.iter().filter(|other| guard.shares_cookies_with(other)) {
            has_neighbour = true;
            if other.client_id == guard.client_id {
                scopes = other.with_scopes(&scopes);
            }
        }
        let tag = has_neighbour.then(|| cookie_tag(&[guard.path.as_path(), " ", id].concat()));
        if let Some(guard) = all.get_mut(index) {
            (guard.client_tag, guard.shared_scopes) = (tag, scopes);
        }
    }
}

impl Guards {
    pub fn new(mut all: Vec<Guard>) -> Self {
        share_hosts(&mut all);
        let mut hosts: Vec<_> = (all.iter().enumerate())
            .flat_map(|(index, guard)| guard.hosts.iter().map(move |host| (host, guard, index)))
            .collect();
        hosts.sort_by_key(|(host, guard, _)| Reverse((guard.path.as_str().len(), host.rank())));
        let by_priority: Vec<_> =
            hosts.into_iter().map(|(host, _, index)| (host.clone(), index)).collect();
        let (mut by_name, mut wildcards) = (BTreeMap::<String, Vec<usize>>::new(), Vec::new());
        for (place, (host, _)) in by_priority.iter().enumerate() {
            match host.only_name() {
                Some(name) => by_name.entry(name.to_owned()).or_default().push(place),
                None => wildcards.push(place),
            }
        }
        for places in by_name.values_mut() {
            places.extend(&wildcards);
            places.sort_unstable();
        }
        Self { all, every: (0..by_priority.len()).collect(), by_priority, by_name, wildcards }
    }

    /// The guards that name this host, or may: the longest path first, then the most specific host.
    pub fn on<'g>(&'g self, authority: &Authority) -> impl Iterator<Item = (&'g Guard, Match)> {
        let places = if authority.is_well_formed() {
            self.by_name.get(authority.name()).unwrap_or(&self.wildcards)
        } else {
            &self.every
        };
        let candidates = places.iter().filter_map(|&place| self.by_priority.get(place));
        candidates.filter_map(|(host, index)| match host.matches(authority) {
            Match::No => None,
            found => Some((self.all.get(*index)?, found)),
        })
    }
}
