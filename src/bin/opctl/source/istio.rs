//! The filter in Kubernetes manifests, as a pair of Istio's `WasmPlugin`s.

use envoy_oidc_provider::tooling::names::HOLD_FILTER;
use serde_json::Value;

use super::fields::{Fields, is_on};
use super::filter::Filter;
use super::host::{Clusters, Host, Vm};

pub fn is_manifest(document: &Value) -> bool {
    document.get("apiVersion").is_some() && document.get("kind").is_some()
}

/// This module's instances among Kubernetes resources.
pub fn filters(manifests: &[Value]) -> Vec<Filter> {
    // `kubectl get` prints a List.
    let resources =
        manifests.iter().flat_map(|manifest| [manifest].into_iter().chain(manifest.list("items")));
    let plugins: Vec<_> =
        resources.filter(|resource| resource.text("kind") == "WasmPlugin").map(Plugin).collect();
    let ours = plugins
        .iter()
        .filter(|plugin| Filter::is_ours(plugin.document(), plugin.0.text("spec.url")));
    ours.map(|plugin| plugin.filter(&plugins)).collect()
}

struct Plugin<'a>(&'a Value);

impl Plugin<'_> {
    fn document(&self) -> &Value {
        self.0.at("spec.pluginConfig")
    }

    fn filter(&self, all: &[Self]) -> Filter {
        let host = Host { vm: Some(self.vm()), clusters: Clusters::Istio, ..Host::default() };
        let mut filter = Filter::new(self.0.text("metadata.name"), self.document().clone(), host);
        filter.check_failure_policy("failStrategy", self.0.text("spec.failStrategy"));
        if self.0.at("spec.priority").is_string() {
            filter.report.error("priority: must be a number, without quotes");
        }
        if filter.holds() {
            return filter;
        }
        if !filter.uses_hold_filter() {
            filter.report.error(
                "use_hold_filter: must be true, since a WasmPlugin cannot set \
                 allow_on_headers_stop_iteration",
            );
        } else if !self.is_followed_by_hold_filter(all) {
            filter.report.error(
                "use_hold_filter: this file needs a second WasmPlugin with pluginConfig \
                 {hold_filter: true}, the same namespace, selector, match and phase, and the \
                 next lower priority",
            );
        }
        if !["AUTHN", "AUTHZ"].contains(&self.0.text("spec.phase")) {
            filter.report.warn(
                "phase: use AUTHN, or Istio's policies may refuse requests before the \
                 provider sees them",
            );
        }
        filter
    }

    /// Istio orders a phase's plugins by falling priority, and promises nothing for a tie.
    fn is_followed_by_hold_filter(&self, all: &[Self]) -> bool {
        let not_before =
            |other: &&Self| self.shares_chain_with(other) && other.priority() <= self.priority();
        let behind: Vec<_> =
            all.iter().filter(|other| !std::ptr::eq(*other, self)).filter(not_before).collect();
        let next = behind.iter().map(|other| other.priority()).max();
        let mut candidates = behind.iter().filter(|other| Some(other.priority()) == next);
        next.is_some_and(|next| next < self.priority())
            && candidates.all(|other| is_on(other.document().get(HOLD_FILTER)))
    }

    fn shares_chain_with(&self, other: &Self) -> bool {
        let placement = [
            "metadata.namespace",
            "spec.selector",
            "spec.targetRef",
            "spec.targetRefs",
            "spec.match",
            "spec.phase",
        ];
        placement.into_iter().all(|path| self.0.at(path) == other.0.at(path))
    }

    fn priority(&self) -> i64 {
        self.0.at("spec.priority").as_i64().unwrap_or(i64::MIN)
    }

    fn vm(&self) -> Vm {
        let variables = self.0.list("spec.vmConfig.env").iter();
        let (passed, inline): (Vec<_>, Vec<_>) =
            variables.partition(|variable| variable.text("valueFrom") == "HOST");
        let text = |variable: &Value, field| variable.text(field).to_owned();
        Vm {
            // Istio gives every plugin the same, empty, vm_id.
            identity: self.0.text("spec.url").to_owned(),
            passed: passed.iter().map(|variable| text(variable, "name")).collect(),
            inline: inline
                .iter()
                .map(|variable| (text(variable, "name"), text(variable, "value")))
                .collect(),
            remedy: "add it to vmConfig.env, with valueFrom: HOST",
        }
    }
}
