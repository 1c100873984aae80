//! The filter in Kubernetes manifests, for Istio or for Envoy Gateway.

use serde_json::Value;

use super::fields::{Fields, leaves};
use super::filter::Filter;
use super::host::Hops;
use super::{envoy_gateway, istio};

/// The settings with which Istio and Envoy Gateway have Envoy find the caller behind other proxies.
const HOP_SETTINGS: [&str; 2] = ["numTrustedProxies", "clientIPDetection"];

pub fn is_manifest(document: &Value) -> bool {
    document.get("apiVersion").is_some() && document.get("kind").is_some()
}

/// This module's instances among Kubernetes resources.
pub fn filters(manifests: &[Value]) -> Vec<Filter> {
    // `kubectl get` prints a List.
    let with_items = manifests.iter().flat_map(|one| [one].into_iter().chain(one.list("items")));
    let resources: Vec<_> = with_items.collect();
    let hops = hops(manifests);
    let mut filters = istio::filters(&resources);
    filters.extend(envoy_gateway::filters(&resources));
    filters.iter_mut().for_each(|filter| filter.host.hops = hops);
    filters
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
