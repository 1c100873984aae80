//! The routes of an Envoy connection manager.

use envoy_oidc_provider::tooling::{EnvoyRoute, VirtualHost};
use serde_json::Value;

use super::fields::{Fields, is_on};

/// Where the filter's traffic goes next.
pub struct Routes {
    pub hosts: Vec<VirtualHost>,
    /// Whether Envoy takes the port off a host before it picks a virtual host.
    pub ignores_ports: bool,
}

/// `None` if they come from elsewhere.
pub fn read(manager: &Value) -> Option<Routes> {
    let table = Some(manager.at("route_config")).filter(|table| table.is_object())?;
    let host = |host: &Value| VirtualHost {
        domains: host.list("domains").iter().filter_map(Value::as_str).map(str::to_owned).collect(),
        routes: host.list("routes").iter().map(route).collect(),
    };
    Some(Routes {
        hosts: table.list("virtual_hosts").iter().map(host).collect(),
        ignores_ports: is_on(Some(table.at("ignore_port_in_host_matching"))),
    })
}

fn route(route: &Value) -> EnvoyRoute {
    let matcher = route.at("match");
    let prefix =
        ["prefix", "path_separated_prefix"].iter().find_map(|name| matcher.at(name).as_str());
    let weighted =
        route.list("route.weighted_clusters.clusters").iter().map(|one| one.text("name"));
    let clusters = weighted.chain(route.at("route.cluster").as_str());
    EnvoyRoute {
        prefix: prefix.unwrap_or(matcher.text("path")).to_owned(),
        takes_all: prefix.is_some() && matcher.as_object().is_some_and(|fields| fields.len() == 1),
        clusters: clusters.map(str::to_owned).collect(),
    }
}
