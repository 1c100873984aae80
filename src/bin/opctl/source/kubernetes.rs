//! The filter in Kubernetes manifests, for Istio or for Envoy Gateway.

use envoy_oidc_provider::tooling::item_path;
use envoy_oidc_provider::tooling::names::{INHERITED_MAPS, WITHHELD};
use serde_json::Value;

use super::fields::{Fields, leaves};
use super::filter::Filter;
use super::host::Hops;
use super::{envoy_gateway, istio, misplaced, routes};
use crate::report::Report;

/// The settings with which Istio and Envoy Gateway have Envoy find the caller behind other proxies.
const HOP_SETTINGS: [&str; 2] = ["numTrustedProxies", "clientIPDetection"];

pub fn is_manifest(document: &Value) -> bool {
    document.get("apiVersion").is_some() && document.get("kind").is_some()
}

/// This module's instances among Kubernetes resources.
pub fn filters(manifests: &[Value], report: &mut Report) -> Vec<Filter> {
    // `kubectl get` prints a List.
    let with_items = manifests.iter().flat_map(|one| [one].into_iter().chain(one.list("items")));
    let resources: Vec<_> = with_items.collect();
    let hops = hops(manifests);
    let mut filters = istio::filters(&resources);
    filters.extend(envoy_gateway::filters(&resources));
    for filter in &mut filters {
        filter.host.hops = hops;
        filter.host.has_only_tls = has_only_tls(&resources);
        filter.host.routes = Some(routes::in_kubernetes(&resources));
        check_nulls(filter);
    }
    for resource in resources {
        let entries = resource.list("spec.wasm").iter().map(|entry| entry.at("config"));
        let plugins = ["spec.pluginConfig", "spec.wasm.pluginConfig"].map(|path| resource.at(path));
        let settings: Vec<_> = entries.chain(plugins).collect();
        if settings.iter().any(|one| filters.iter().any(|filter| filter.document == **one)) {
            misplaced::check(resource, &settings, report);
        }
    }
    filters
}

/// Whether the file has `Gateway`s, of either API, and none of them serves plain HTTP.
fn has_only_tls(resources: &[&Value]) -> bool {
    let gateways = resources.iter().filter(|resource| resource.text("kind") == "Gateway");
    let mut protocols = Vec::new();
    for gateway in gateways {
        protocols.extend(gateway.list("spec.listeners").iter().map(|one| one.text("protocol")));
        protocols.extend(gateway.list("spec.servers").iter().map(|one| one.text("port.protocol")));
    }
    protocols.contains(&"HTTPS") && !protocols.contains(&"HTTP")
}

/// `kubectl apply` drops every `null`, and the filter then cannot know that one withheld a claim.
fn check_nulls(filter: &mut Filter) {
    let document = &filter.document;
    let listed = document.list("rps").iter().enumerate();
    let clients = listed.map(|(index, rp)| (item_path("rps", index), rp));
    let defaults = "registration.defaults";
    for (path, client) in clients.chain([(defaults.to_owned(), document.at(defaults))]) {
        for map in INHERITED_MAPS {
            let members = client.at(map).as_object().into_iter().flatten();
            for (name, _) in members.filter(|(_, value)| value.is_null()) {
                filter.report.warn(format!(
                    "{path}.{map}.{name}: kubectl apply drops a null, so the application would \
                     inherit this after all; write \"{WITHHELD}\" in its place"
                ));
            }
        }
    }
}

/// Istio's setting is YAML inside the text of an annotation.
fn hops(manifests: &[Value]) -> Hops {
    let is_set = |name: &&str| {
        let mentions = |(path, value): (String, &Value)| {
            path.contains(name) || value.as_str().is_some_and(|text| text.contains(name))
        };
        manifests.iter().flat_map(leaves).any(mentions)
    };
    HOP_SETTINGS.into_iter().find(is_set).map_or(Hops::Unknown, Hops::CountedBy)
}
