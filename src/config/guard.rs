//! Guards: which requests on their way upstream need an identity, and what is asked of it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::schema::ForwardToken;
use super::templates::HeaderTemplate;
use crate::base::codec::Object;
use crate::base::http::{Authority, HostPattern, Match, Prefix};
use crate::base::jose::SigningKey;
use crate::base::scope::Scope;

/// An entry of `guards`.
pub struct Guard {
    pub name: String,
    pub hosts: Vec<HostPattern>,
    pub path: Prefix,
    /// The application that browsers sign in as. Without one, only access tokens get in.
    pub client_id: Option<String>,
    /// The audience of its access tokens. Without one, only browsers get in.
    pub resource: Option<Resource>,
    pub needs: Needs,
    pub rules: Vec<Rule>,
    pub headers: Vec<(String, HeaderTemplate)>,
    pub forward_token: ForwardToken,
    /// Signs the JWT of [`ForwardToken::Jwt`].
    pub key: Option<Rc<SigningKey>>,
    pub allows_preflight: bool,
    pub max_staleness: Duration,
    /// Keeps its cookies apart from those of other guards on the same host.
    pub tag: String,
}

/// An API, as access tokens name it (RFC 8707).
pub struct Resource {
    pub id: String,
    /// Where its metadata is served (RFC 9728 §3.1).
    pub metadata_path: String,
    /// Its host, if it is an `https` URL.
    pub https_host: Option<String>,
}

/// An entry of a guard's `rules`.
pub struct Rule {
    pub path: Prefix,
    /// In upper case. Empty for all.
    pub methods: Vec<String>,
    /// On top of the guard's. `None` for a public rule.
    pub needs: Option<Needs>,
}

/// What an identity must have.
pub struct Needs {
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

    /// Every scope that it or one of its rules asks for.
    pub fn scopes(&self) -> Scope {
        let of_rules = self.rules.iter().filter_map(|rule| rule.needs.as_ref());
        [&self.needs].into_iter().chain(of_rules).flat_map(|needs| needs.scope.names()).collect()
    }
}

impl Guards {
    pub(super) fn new(all: Vec<Guard>) -> Self {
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
