//! The filter in Envoy Gateway, as a pair of `wasm` entries of an `EnvoyExtensionPolicy`.

use envoy_oidc_provider::tooling::names::HOLD_FILTER;
use envoy_oidc_provider::tooling::{self, Dialect};
use serde_json::Value;

use super::fields::{Fields, is_on};
use super::filter::Filter;
use super::host::{Clusters, Host, Vm};
use crate::environment::Variables;
use crate::report::Severity;

/// This module's instances among Envoy Gateway's resources.
pub fn filters(resources: &[&Value]) -> Vec<Filter> {
    let mut filters = Vec::new();
    for policy in of_kind(resources, "EnvoyExtensionPolicy") {
        let entries = policy.list("spec.wasm");
        for (index, entry) in entries.iter().enumerate() {
            if Filter::is_ours(entry.at("config"), &entry.at("code").to_string()) {
                let name = format!("{}/wasm/{index}", policy.text("metadata.name"));
                let host = Host {
                    vm: Some(vm(&name, entry)),
                    clusters: Clusters::EnvoyGateway(added_clusters(resources)),
                    fails_open: is_on(Some(entry.at("failOpen"))),
                    gaps: gaps(policy, resources),
                    ..Host::default()
                };
                let mut filter = Filter::new(&name, entry.at("config").clone(), host);
                check(&mut filter, entries.get(index + 1).unwrap_or_default());
                filters.push(filter);
            }
        }
    }
    filters
}

fn of_kind<'a>(resources: &[&'a Value], kind: &str) -> impl Iterator<Item = &'a Value> {
    resources.iter().copied().filter(move |resource| resource.text("kind") == kind)
}

fn check(filter: &mut Filter, next_entry: &Value) {
    if filter.host.fails_open {
        filter.report.warn(
            "failOpen: if the module crashes or does not load, passwords and client secrets would \
             go on to your upstreams; remove it",
        );
    }
    if !filter.holds() {
        filter.check_pair(
            "an EnvoyExtensionPolicy",
            is_on(next_entry.at("config").get(HOLD_FILTER)),
            "the next entry of wasm must be this module, with config {hold_filter: true}",
        );
    }
}

/// Each entry has a VM of its own.
fn vm(name: &str, entry: &Value) -> Vm {
    let passed = entry.list("env.hostKeys").iter().filter_map(Value::as_str);
    Vm {
        identity: name.to_owned(),
        passed: passed.map(str::to_owned).collect(),
        inline: Variables::new(),
        remedy: "add it to env.hostKeys",
    }
}

/// Those that an `EnvoyProxy` or an `EnvoyPatchPolicy` in the file adds.
fn added_clusters(resources: &[&Value]) -> Vec<String> {
    let bootstraps = of_kind(resources, "EnvoyProxy").filter_map(|proxy| {
        tooling::parse_all(proxy.text("spec.bootstrap.value").as_bytes(), &Dialect::CORE).ok()
    });
    let bootstraps: Vec<_> = bootstraps.flatten().collect();
    let in_bootstraps = bootstraps.iter().flat_map(|one| one.list("static_resources.clusters"));
    let patches =
        of_kind(resources, "EnvoyPatchPolicy").flat_map(|one| one.list("spec.jsonPatches"));
    let patched = patches.filter(|patch| patch.text("type").ends_with(".Cluster"));
    in_bootstraps.chain(patched).map(|cluster| cluster.text("name").to_owned()).collect()
}

/// A route has the filters of one policy only: the one that is attached closest to it.
fn gaps(ours: &Value, resources: &[&Value]) -> Vec<(Severity, String)> {
    let mut gaps = vec![(
        Severity::Note,
        "guards: an EnvoyExtensionPolicy on a route or a listener replaces this one there, unless \
         it has a mergeType, so let only those whom you trust make one"
            .to_owned(),
    )];
    if !is_on_whole_gateway(ours) {
        let gap = "targetRefs: the guards hold only on the routes that this policy is attached to; \
                   attach it to the whole Gateway";
        gaps.push((Severity::Warning, gap.to_owned()));
        return gaps;
    }
    let closer = of_kind(resources, "EnvoyExtensionPolicy")
        .filter(|other| !is_on_whole_gateway(other) && other.at("spec.mergeType").is_null());
    gaps.extend(closer.map(|other| {
        let name = other.text("metadata.name");
        let gap = format!(
            "guards: on a route of this gateway, the policy {name:?} replaces this one, and no guard \
             holds; give it a mergeType"
        );
        (Severity::Warning, gap)
    }));
    gaps
}

fn is_on_whole_gateway(policy: &Value) -> bool {
    let lists = ["spec.targetRefs", "spec.targetSelectors"].map(|path| policy.list(path));
    let mut targets = lists.into_iter().flatten().chain([policy.at("spec.targetRef")]);
    targets.any(|target| target.text("kind") == "Gateway" && target.at("sectionName").is_null())
}
