//! One instance of the module, as a file configures it.

use std::fmt::Display;

use envoy_oidc_provider::tooling::names::{
    HOLD_FILTER, ISSUER, RPS, SEALING_SECRETS, USE_HOLD_FILTER,
};
use serde_json::Value;

use super::fields::is_on;
use super::host::Host;
use crate::report::Report;

/// Its configuration, what Envoy gives it, and what is wrong with either.
pub struct Filter {
    /// Empty for a bare configuration.
    pub name: String,
    pub document: Value,
    pub host: Host,
    pub report: Report,
}

impl Filter {
    pub fn new(name: &str, document: Value, host: Host) -> Self {
        let (name, report) = (name.to_owned(), Report::default());
        Self { name, document, host, report }
    }

    /// Other Wasm plugins may be in the same file. `module` is the file name or URL of this one's.
    pub fn is_ours(document: &Value, module: &str) -> bool {
        let has = |setting| document.get(setting).is_some();
        module.replace('_', "-").contains("envoy-oidc-provider")
            || [HOLD_FILTER, USE_HOLD_FILTER, SEALING_SECRETS].into_iter().any(has)
            || has(ISSUER) && has(RPS)
    }

    /// Whether this is the second filter of a pair.
    pub fn holds(&self) -> bool {
        is_on(self.document.get(HOLD_FILTER))
    }

    pub fn uses_hold_filter(&self) -> bool {
        is_on(self.document.get(USE_HOLD_FILTER))
    }

    /// For a `resource` that cannot set Envoy's flag, and so needs the hold filter next. `remedy` says how
    /// to add that.
    pub fn check_pair(&mut self, resource: &str, is_followed: bool, remedy: impl Display) {
        if !self.uses_hold_filter() {
            self.report.error(format!(
                "use_hold_filter: must be true, since {resource} cannot set \
                 allow_on_headers_stop_iteration"
            ));
        } else if !is_followed {
            self.report.error(format!("use_hold_filter: {remedy}"));
        }
    }

    /// Warns of any policy but the one that recovers from a crash. `setting` is where it is written.
    pub fn check_failure_policy(&mut self, setting: &str, policy: &str) {
        self.host.fails_open = policy == "FAIL_OPEN";
        let consequence = match policy {
            "FAIL_RELOAD" => return,
            "FAIL_OPEN" => "passwords and client secrets would go on to your upstreams",
            _ => "every request would get 503 until Envoy restarts",
        };
        self.report
            .warn(format!("{setting}: after a crash of the VM, {consequence}; set FAIL_RELOAD"));
    }
}
