//! The filter in Istio, as a pair of `WasmPlugin`s or `TrafficExtension`s.

use envoy_oidc_provider::tooling::names::HOLD_FILTER;
use serde_json::Value;

use super::fields::{Fields, is_on};
use super::filter::Filter;
use super::host::{Clusters, Host, Vm};
use crate::report::Severity;

/// This module's instances among Istio's resources.
pub fn filters(resources: &[&Value]) -> Vec<Filter> {
    let plugins: Vec<_> = resources.iter().copied().filter_map(Plugin::of).collect();
    let ours =
        plugins.iter().filter(|plugin| Filter::is_ours(plugin.document(), plugin.wasm.text("url")));
    ours.map(|plugin| plugin.filter(&plugins)).collect()
}

struct Plugin<'a> {
    resource: &'a Value,
    /// The fields about the module. Those that place it in the chain are in `spec` in both kinds.
    wasm: &'a Value,
}

impl<'a> Plugin<'a> {
    fn of(resource: &'a Value) -> Option<Self> {
        let wasm = match resource.text("kind") {
            "WasmPlugin" => resource.at("spec"),
            "TrafficExtension" => resource.at("spec.wasm"),
            _ => return None,
        };
        Some(Self { resource, wasm })
    }

    fn document(&self) -> &Value {
        self.wasm.at("pluginConfig")
    }

    fn filter(&self, all: &[Self]) -> Filter {
        let host = Host {
            vm: Some(self.vm()),
            clusters: Clusters::Istio,
            gaps: self.gaps(),
            ..Host::default()
        };
        let mut filter =
            Filter::new(self.resource.text("metadata.name"), self.document().clone(), host);
        filter.check_failure_policy("failStrategy", self.wasm.text("failStrategy"));
        if self.resource.at("spec.priority").is_string() {
            filter.report.error("priority: must be a number, without quotes");
        }
        if filter.holds() {
            return filter;
        }
        let kind = self.resource.text("kind");
        filter.check_pair(
            &format!("a {kind}"),
            self.is_followed_by_hold_filter(all),
            format_args!(
                "this file needs a second {kind} with pluginConfig {{hold_filter: true}}, the same \
                 namespace, selector, match and phase, and the next lower priority"
            ),
        );
        if self.resource.list("spec.match").is_empty() {
            filter.report.note(
                "match: with none, a fault in pluginConfig or a failed image pull takes down every \
                 host of the gateway; give the provider a gateway or ports of its own",
            );
        }
        if !["AUTHN", "AUTHZ"].contains(&self.resource.text("spec.phase")) {
            filter.report.warn(
                "phase: use AUTHN, or Istio's policies may refuse requests before the \
                 provider sees them",
            );
        }
        filter
    }

    fn gaps(&self) -> Vec<(Severity, String)> {
        let ports = self.resource.list("spec.match").iter().flat_map(|one| one.list("ports"));
        let ports: Vec<_> = ports.map(|port| port.at("number").to_string()).collect();
        let gap = format!(
            "match: the guards hold only on the pod's port {}, so route no guarded host on another",
            ports.join(" and ")
        );
        Vec::from_iter((!ports.is_empty()).then_some((Severity::Note, gap)))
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
        placement.into_iter().all(|path| self.resource.at(path) == other.resource.at(path))
    }

    fn priority(&self) -> i64 {
        self.resource.at("spec.priority").as_i64().unwrap_or(i64::MIN)
    }

    fn vm(&self) -> Vm {
        let variables = self.wasm.list("vmConfig.env").iter();
        let (passed, inline): (Vec<_>, Vec<_>) =
            variables.partition(|variable| variable.text("valueFrom") == "HOST");
        let text = |variable: &Value, field| variable.text(field).to_owned();
        Vm {
            // Istio gives every plugin the same, empty, vm_id.
            identity: self.wasm.text("url").to_owned(),
            passed: passed.iter().map(|variable| text(variable, "name")).collect(),
            inline: inline
                .iter()
                .map(|variable| (text(variable, "name"), text(variable, "value")))
                .collect(),
            remedy: "add it to vmConfig.env, with valueFrom: HOST",
        }
    }
}
