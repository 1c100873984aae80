//! Hosts that Envoy routes to a guarded upstream, and that no guard names.

use super::checked::Provider;
use crate::base::http::{Authority, HostPattern, Match, Prefix, split_port};

/// In place of a domain's `*`: a name that only another wildcard can cover.
const ANY_NAME: &str = "any-name-at-all";

/// One of Envoy's virtual hosts.
pub struct VirtualHost {
    pub domains: Vec<String>,
    /// In Envoy's order.
    pub routes: Vec<EnvoyRoute>,
}

/// One of a virtual host's routes.
pub struct EnvoyRoute {
    /// What every path that it takes starts with. Empty if that is not known.
    pub prefix: String,
    /// Whether it takes every such request, so that no later route gets one.
    pub takes_all: bool,
    pub clusters: Vec<String>,
}

/// A way round a guard.
pub struct Hole {
    pub domain: String,
    pub cluster: String,
    /// The index of a guard that protects the cluster.
    pub guard: usize,
}

/// `ignores_ports` is for an Envoy that takes any port off a host before it picks a route.
pub fn holes(provider: &Provider, hosts: &[VirtualHost], ignores_ports: bool) -> Vec<Hole> {
    let guards = &provider.0.guards;
    let mut guarded: Vec<(&String, usize)> = Vec::new();
    for (index, guard) in guards.all.iter().enumerate() {
        for host in guard.hosts.iter().flat_map(|pattern| serving(hosts, pattern)) {
            guarded.extend(host.clusters_under(&guard.path).map(|cluster| (cluster, index)));
        }
    }
    let is_named = |domain: &str| {
        guards.on(&sample(domain, ignores_ports)).any(|(_, found)| found == Match::Yes)
    };
    let mut holes = Vec::new();
    for host in hosts {
        let root = Prefix::default();
        let reached: Vec<_> = host.clusters_under(&root).collect();
        let Some(&(cluster, guard)) = guarded.iter().find(|(cluster, _)| reached.contains(cluster))
        else {
            continue;
        };
        let open = host.domains.iter().filter(|domain| !is_named(domain));
        holes.extend(open.map(|domain| Hole {
            domain: domain.clone(),
            cluster: cluster.clone(),
            guard,
        }));
    }
    holes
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
