//! What the proxy around a filter offers it. A bare configuration says nothing of that.

use std::collections::BTreeSet;

use envoy_oidc_provider::tooling::{self, Mismatch, Provider, UnguardedRoute, suggestion};

use super::routes::Routes;
use crate::environment::Variables;
use crate::report::{Report, Severity};

/// The proxy around one filter, as far as the file describes it.
#[derive(Default)]
pub struct Host {
    pub(super) vm: Option<Vm>,
    pub(super) clusters: Clusters,
    /// The listener takes client certificates that no one vouches for.
    pub(super) accepts_untrusted: bool,
    /// Every listener that serves this issuer has TLS.
    pub(super) has_only_tls: bool,
    /// `None` if the file does not have them.
    pub(super) routes: Option<Routes>,
    /// Requests go past the filter when its VM has crashed.
    pub(super) fails_open: bool,
    pub(super) hops: Hops,
    /// Where requests could pass without the filter. That matters only if it has guards.
    pub(super) gaps: Vec<(Severity, String)>,
}

/// Whether Envoy itself looks behind other proxies for the caller's address.
#[derive(Clone, Copy, Default)]
pub(super) enum Hops {
    #[default]
    NotCounted,
    /// It is set outside the file.
    Unknown,
    /// It does, because of this setting.
    CountedBy(&'static str),
}

/// The Wasm VM that a filter runs in.
pub(super) struct Vm {
    /// Filters with the same id and module share a VM.
    pub identity: String,
    /// The variables that it is passed from the proxy's environment.
    pub passed: BTreeSet<String>,
    pub inline: Variables,
    /// How to pass another.
    pub remedy: &'static str,
}

/// Which cluster names the proxy will know.
#[derive(Default)]
pub(super) enum Clusters {
    #[default]
    Unknown,
    /// Those in the file. With `dynamic`, more come from elsewhere.
    Listed {
        names: Vec<String>,
        dynamic: bool,
    },
    Istio,
    /// Those of routes, and these.
    EnvoyGateway(Vec<String>),
}

impl Host {
    /// What the filter sees of the proxy's `environment`.
    pub fn visible(&self, environment: &Variables) -> Variables {
        let mut visible = environment.clone();
        if let Some(vm) = &self.vm {
            visible.retain(|name, _| vm.passed.contains(name));
            visible.extend(vm.inline.clone());
        }
        visible
    }

    /// If the filter could not see this variable even when set, what to do about that.
    pub fn withholds(&self, variable: &str) -> Option<&'static str> {
        let vm = self.vm.as_ref().filter(|vm| !vm.passed.contains(variable))?;
        Some(vm.remedy)
    }

    /// Whether the two may share a VM, and yet ask for different variables.
    pub(super) fn clashes_with(&self, other: &Self) -> bool {
        let vms = self.vm.as_ref().zip(other.vm.as_ref());
        vms.is_some_and(|(a, b)| {
            a.identity == b.identity && (&a.passed, &a.inline) != (&b.passed, &b.inline)
        })
    }

    pub fn check_cluster(&self, path: &str, cluster: &str, report: &mut Report) {
        match &self.clusters {
            Clusters::Listed { names, dynamic } if !names.iter().any(|name| name == cluster) => {
                let hint = suggestion(cluster, names.iter().map(String::as_str));
                if *dynamic {
                    report.note(format!(
                        "the cluster {cluster:?} is not in this file, so it must come from another \
                         source{hint}"
                    ));
                } else {
                    report.error(format!("{path}: no cluster {cluster:?}{hint}"));
                }
            }
            Clusters::Istio if !is_istio_cluster(cluster) => report.warn(format!(
                "{path}: Istio has no cluster {cluster:?} unless an EnvoyFilter adds it; \
                 a service is outbound|PORT||NAME.NAMESPACE.svc.cluster.local"
            )),
            Clusters::EnvoyGateway(added)
                if !cluster.contains("/rule/") && !added.iter().any(|name| name == cluster) =>
            {
                report.warn(format!(
                    "{path}: Envoy Gateway has no cluster {cluster:?} unless the bootstrap of an \
                     EnvoyProxy or an EnvoyPatchPolicy adds it, and none in this file does{}",
                    suggestion(cluster, added.iter().map(String::as_str))
                ))
            }
            _ => {}
        }
    }

    /// Settings that are valid, but do not suit this proxy. One that is not `is_real` has a stand-in.
    pub fn check_fit(
        &self,
        provider: &Provider,
        is_real: &dyn Fn(&str) -> bool,
        report: &mut Report,
    ) {
        if self.has_only_tls && provider.issuer().starts_with("http:") {
            report.warn(
                "issuer: is http, but the listener has TLS, so clients and browsers are sent to URLs \
                 that it does not serve; start the issuer with https://",
            );
        }
        if self.accepts_untrusted && provider.trusts_client_certificates() {
            report.error(
                "trust_chain_verification: with ACCEPT_UNTRUSTED, anyone can make a certificate \
                 that the provider takes for a client's or a user's; remove it",
            );
        }
        let is_in_kubernetes = matches!(self.clusters, Clusters::Istio | Clusters::EnvoyGateway(_));
        if is_in_kubernetes && provider.has_embedded_store() {
            report.warn(
                "store: each replica of the gateway has an embedded store of its own; use \
                 etcd, or run one replica",
            );
        }
        match self.hops {
            _ if provider.trusted_proxy_hops() == 0 => {}
            Hops::CountedBy(setting) => report.warn(format!(
                "trusted_proxy_hops: with {setting}, Envoy has already looked behind the proxies, \
                 and counting them twice gives the wrong address; remove one of the two"
            )),
            Hops::Unknown => report.note(
                "trusted_proxy_hops: remove it if the gateway has numTrustedProxies or \
                 clientIPDetection, or the proxies are counted twice",
            ),
            Hops::NotCounted => {}
        }
        if provider.guard_count() > 0 {
            self.check_guards(provider, is_real, report);
        }
    }

    fn check_guards(
        &self,
        provider: &Provider,
        is_real: &dyn Fn(&str) -> bool,
        report: &mut Report,
    ) {
        if self.fails_open {
            report.error(
                "guards: with FAIL_OPEN or failOpen, a crash of the VM would let everyone in; remove it",
            );
        }
        self.gaps.iter().for_each(|(severity, gap)| report.add(*severity, gap));
        if !self.routes.as_ref().is_some_and(|routes| routes.are_all) {
            report.note(
                "guards: the routes are not in this file, or not all of them, so make sure yourself \
                 that no other host leads to a guarded upstream",
            );
        }
        let Some(Routes { hosts, ignores_ports, are_all, of_all_listeners }) = &self.routes else {
            return;
        };
        let mismatches =
            of_all_listeners.iter().flat_map(|hosts| tooling::mismatches(provider, hosts));
        for miss in mismatches.filter(|miss| is_real(&miss.setting)) {
            report_miss(&miss, *are_all, report);
        }
        for UnguardedRoute { domain, cluster, guard } in
            tooling::unguarded_routes(provider, hosts, *ignores_ports)
        {
            report.warn(format!(
                "guards[{guard}].hosts: the domain {domain:?} also leads to the cluster \
                 {cluster:?}, and no guard names it, so anyone can get in that way; add it to \
                 hosts, or take it out of the virtual host"
            ));
        }
    }
}

fn report_miss(miss: &Mismatch, has_all_routes: bool, report: &mut Report) {
    let Mismatch { setting, written, hint, .. } = miss;
    match &miss.meant {
        Some(meant) => report.warn(format!(
            "{setting}: no route has {written:?}, and no guard has {meant:?}, so anyone can get in \
             there; did you mean {meant:?}?"
        )),
        None if has_all_routes || miss.leaves_host_open => report.warn(format!(
            "{setting}: no virtual host or route leads {written:?} to an upstream, so the guard \
             protects nothing there; correct the name, or add its route{hint}"
        )),
        // A guard is to be applied before its route.
        None => report.note(format!(
            "{setting}: no route in this file has {written:?}, so make sure yourself that it is \
             spelt as in its route"
        )),
    }
}

fn is_istio_cluster(name: &str) -> bool {
    match name.split('|').collect::<Vec<_>>().as_slice() {
        ["outbound", port, _, host] => port.parse::<u16>().is_ok() && host.contains('.'),
        _ => false,
    }
}
