//! The guards held against Envoy's routes: hosts that lead to a guarded upstream and that no guard names,
//! and guards that name what no route has.

use super::checked::Provider;
use crate::base::http::{Authority, HostPattern, Match, Prefix, split_port};
use crate::config::{Guard, Guards, is_near_miss, suggestion};

/// In place of a domain's `*`: a name that only another wildcard can cover.
const ANY_NAME: &str = "any-name-at-all";

/// One of Envoy's virtual hosts.
#[derive(Clone)]
pub struct VirtualHost {
    pub domains: Vec<String>,
    /// In Envoy's order.
    pub routes: Vec<EnvoyRoute>,
}

/// One of a virtual host's routes.
#[derive(Clone)]
pub struct EnvoyRoute {
    /// What every path that it takes starts with. Empty if that is not known.
    pub prefix: String,
    /// Whether it takes every such request, so that no later route gets one.
    pub takes_all: bool,
    pub clusters: Vec<String>,
}

/// A way round a guard.
pub struct UnguardedRoute {
    pub domain: String,
    pub cluster: String,
    /// The index of a guard that protects the cluster.
    pub guard: usize,
}

/// `ignores_ports` is for an Envoy that takes any port off a host before it picks a route.
pub fn unguarded_routes(
    provider: &Provider,
    hosts: &[VirtualHost],
    ignores_ports: bool,
) -> Vec<UnguardedRoute> {
    let guards = &provider.0.guards;
    let mut guarded: Vec<(&String, usize)> = Vec::new();
    for (index, guard) in guards.all.iter().enumerate() {
        for host in guard.hosts.iter().flat_map(|pattern| serving(hosts, pattern)) {
            guarded.extend(host.clusters_under(&guard.path).map(|cluster| (cluster, index)));
        }
    }
    let mut unguarded_routes = Vec::new();
    for host in hosts {
        let root = Prefix::default();
        let reached: Vec<_> = host.clusters_under(&root).collect();
        let Some(&(cluster, guard)) = guarded.iter().find(|(cluster, _)| reached.contains(cluster))
        else {
            continue;
        };
        let open = host.domains.iter().filter(|domain| !is_named(guards, domain, ignores_ports));
        unguarded_routes.extend(open.map(|domain| UnguardedRoute {
            domain: domain.clone(),
            cluster: cluster.clone(),
            guard,
        }));
    }
    unguarded_routes
}

fn is_named(guards: &Guards, domain: &str, ignores_ports: bool) -> bool {
    guards.on(&sample(domain, ignores_ports)).any(|(_, found)| found == Match::Yes)
}

/// A guard's host or path that the routes do not have.
pub struct Mismatch {
    /// Such as `guards[0].hosts[1]`.
    pub setting: String,
    pub written: String,
    /// What the routes have that is nearly the same, and that no guard covers.
    pub meant: Option<String>,
    /// A looser guess at that, as the end of a message.
    pub hint: String,
    /// Whether some host that no guard names leads to an upstream.
    pub leaves_host_open: bool,
}

/// Each host of a guard that leads nowhere, and each host or path that is a near miss of a route's.
pub fn mismatches(provider: &Provider, hosts: &[VirtualHost]) -> Vec<Mismatch> {
    let (guards, site) = (&provider.0.guards, &provider.0.site);
    let open: Vec<_> = (hosts.iter().filter(|host| host.has_upstream()))
        .flat_map(|host| &host.domains)
        .filter(|domain| !is_named(guards, domain, false))
        .map(|domain| split_port(domain).0.to_ascii_lowercase())
        .collect();
    let mut mismatches = Vec::new();
    for (index, guard) in guards.all.iter().enumerate() {
        for (place, pattern) in guard.hosts.iter().enumerate().filter(|(_, one)| !one.is_any()) {
            let written = pattern.to_string();
            let own = split_port(&written).0;
            let any_port = HostPattern::parse(own).unwrap_or_else(|_| pattern.clone());
            let has_it = |domain: &String| any_port.matches(&sample(domain, false)) == Match::Yes;
            if hosts.iter().flat_map(|host| &host.domains).any(has_it) {
                continue;
            }
            // Only one of Envoy's wildcards can take it, and that may be there to answer 404.
            let takers = serving(hosts, pattern);
            let is_taken = takers.iter().any(|host| host.has_upstream())
                || !takers.is_empty() && open.is_empty();
            // The right first label, with another domain or with none.
            let is_namesake = |name: &str| own.split('.').next() == name.split('.').next();
            let is_meant = |name: &&String| is_slip(own, name) || !is_taken && is_namesake(name);
            let meant = open.iter().find(is_meant).cloned();
            if meant.is_some() || !is_taken {
                mismatches.push(Mismatch {
                    setting: format!("guards[{index}].hosts[{place}]"),
                    hint: suggestion(own, open.iter().map(String::as_str)),
                    leaves_host_open: open.iter().any(|name| name != site.host()),
                    written,
                    meant,
                });
            }
        }
        mismatches.extend(meant_path(guards, guard, hosts).map(|meant| Mismatch {
            setting: format!("guards[{index}].path"),
            written: guard.path.as_path().to_owned(),
            meant: Some(meant),
            hint: String::new(),
            leaves_host_open: true,
        }));
    }
    mismatches
}

/// Whether a guard's host `own` was probably meant to cover `domain`.
fn is_slip(own: &str, domain: &str) -> bool {
    let below = domain.split_once('.').map(|(_, parent)| parent);
    match own.strip_prefix("*.") {
        Some(parent) => domain == parent || below.is_some_and(|below| is_near_miss(parent, below)),
        None => {
            is_near_miss(own, domain)
                || own.strip_prefix("www.") == Some(domain)
                || domain.strip_prefix("www.") == Some(own)
        }
    }
}

/// The prefix of a route of the guard's hosts that its `path` nearly is.
fn meant_path(guards: &Guards, guard: &Guard, hosts: &[VirtualHost]) -> Option<String> {
    let routes =
        guard.hosts.iter().flat_map(|host| serving(hosts, host)).flat_map(|one| &one.routes);
    let prefixes: Vec<_> = routes.filter_map(|route| Prefix::parse(&route.prefix).ok()).collect();
    if prefixes.iter().any(|prefix| guard.path.covers(prefix)) {
        return None;
    }
    let is_guarded = |prefix: &Prefix| {
        let mut rivals = guards.all.iter().filter(|other| other.path.covers(prefix));
        rivals
            .any(|other| other.hosts.iter().any(|host| host.is_any() || guard.hosts.contains(host)))
    };
    let is_near = |prefix: &&Prefix| is_near_miss(guard.path.as_str(), prefix.as_str());
    let meant = prefixes.iter().filter(is_near).find(|prefix| !is_guarded(prefix))?;
    Some(meant.as_path().to_owned())
}

/// The virtual hosts that get requests for the hosts of `pattern`.
fn serving<'a>(hosts: &'a [VirtualHost], pattern: &HostPattern) -> Vec<&'a VirtualHost> {
    let is_covered = |domain: &String| {
        let name = split_port(domain).0;
        [domain, name].iter().any(|one| pattern.matches(&sample(one, false)) == Match::Yes)
    };
    let covered: Vec<_> = hosts.iter().filter(|host| host.domains.iter().any(is_covered)).collect();
    if !covered.is_empty() {
        return covered;
    }
    // Otherwise they go to the longest of Envoy's wildcards that fits.
    let own = sample(&pattern.to_string(), false);
    let fit = |domain: &String| {
        let (before, after) =
            domain.strip_suffix(":*").unwrap_or(domain).split_once('*').unwrap_or((domain, ""));
        let fits = |name: &str| name.starts_with(before) && name.ends_with(after);
        let is_same = split_port(domain).0.eq_ignore_ascii_case(own.name());
        (is_same || domain.contains('*') && (fits(own.name()) || fits(&own.to_string())))
            .then_some(domain.len())
    };
    let fitting =
        hosts.iter().filter_map(|host| Some((host.domains.iter().filter_map(fit).max()?, host)));
    Vec::from_iter(fitting.max_by_key(|(length, _)| *length).map(|(_, host)| host))
}

/// The least likely host that `domain` takes.
fn sample(domain: &str, any_port: bool) -> Authority {
    let (name, port) = split_port(domain);
    let port = match port {
        Some(port) if port != "*" && !any_port => format!(":{port}"),
        None if !any_port => String::new(),
        _ => ":1".to_owned(),
    };
    Authority::read((name.replace('*', ANY_NAME) + &port).as_bytes())
}

impl VirtualHost {
    fn has_upstream(&self) -> bool {
        self.routes.iter().any(|route| !route.clusters.is_empty())
    }

    /// The clusters that requests under `path` can reach.
    fn clusters_under(&self, path: &Prefix) -> impl Iterator<Item = &String> {
        let below = format!("{}/", path.as_str());
        let mut is_open = true;
        let reached = self.routes.iter().filter(move |route| {
            let covers = below.starts_with(&route.prefix);
            let is_reached = is_open && (covers || route.prefix.starts_with(&below));
            is_open &= !(covers && route.takes_all);
            is_reached
        });
        reached.flat_map(|route| &route.clusters)
    }
}
