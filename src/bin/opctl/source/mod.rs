//! Finds the filter in a file, and hands its configuration over as Envoy or Istio would.

mod dialects;
mod envoy;
mod host;
mod istio;

use std::path::Path;

use envoy_oidc_provider::tooling::{self, Dialect, Fault, item_path, member_path};
use serde_json::Value;

use crate::report::{Report, Severity};
use crate::{Result, files};
use host::Host;

pub struct Source {
    pub name: String,
    pub filters: Vec<Filter>,
    /// Findings that belong to no one filter.
    report: Report,
}

/// One instance of the module.
pub struct Filter {
    /// Empty for a bare configuration.
    name: String,
    pub document: Value,
    pub host: Host,
    pub report: Report,
}

impl Source {
    /// Fails only if the file cannot be opened. What is wrong inside it becomes findings.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = files::read(path)?;
        let mut report = Report::default();
        let filters = find_filters(path, &bytes, &mut report).unwrap_or_else(|fault| {
            report.error(fault);
            Vec::new()
        });
        let mut source = Self { name: files::name(path), filters, report };
        source.check_shared_vms();
        Ok(source)
    }

    pub fn count(&self, severity: Severity) -> usize {
        let reports = self.filters.iter().map(|filter| &filter.report);
        reports.chain([&self.report]).map(|report| report.count(severity)).sum()
    }

    pub fn print_findings(&self) {
        self.report.print(&self.name);
        for filter in &self.filters {
            match self.filters.len() {
                1 => filter.report.print(&self.name),
                _ => filter.report.print(&format!("{} ({})", self.name, filter.name)),
            }
        }
    }

    fn check_shared_vms(&mut self) {
        for (index, later) in self.filters.iter().enumerate() {
            let mut earlier = self.filters.iter().take(index);
            if let Some(first) = earlier.find(|first| first.host.clashes_with(&later.host)) {
                self.report.warn(format!(
                    "{} and {} get different variables, but Envoy may run both in the VM of \
                     whichever it loads first; give both the same",
                    first.name, later.name
                ));
            }
        }
    }
}

fn find_filters(path: &Path, bytes: &[u8], report: &mut Report) -> Result<Vec<Filter>, Fault> {
    let as_written = tooling::parse_all(bytes, &Dialect::CORE)?;
    let filters = if as_written.iter().any(istio::is_manifest) {
        istio::filters(&dialects::KUBERNETES.reread(bytes, &as_written, report)?)
    } else if as_written.first().is_some_and(envoy::is_envoy_file) {
        envoy::check_encoding(path, bytes)?;
        envoy::filters(&dialects::ENVOY.reread(bytes, &as_written, report)?, report)?
    } else {
        return Ok(vec![Filter::new("", tooling::parse(bytes)?, Host::default())]);
    };
    // A provider whose configuration cannot be read has been reported, but is not in the list.
    if filters.iter().all(Filter::holds) && report.count(Severity::Error) == 0 {
        report.error("found no Wasm HTTP filter or WasmPlugin that loads the provider");
    }
    Ok(filters)
}

impl Filter {
    fn new(name: &str, document: Value, host: Host) -> Self {
        let (name, report) = (name.to_owned(), Report::default());
        Self { name, document, host, report }
    }

    /// Other Wasm plugins may be in the same file. `module` is the file name or URL of this one's.
    fn is_ours(document: &Value, module: &str) -> bool {
        let has = |setting| document.get(setting).is_some();
        module.replace('_', "-").contains("envoy-oidc-provider")
            || ["hold_filter", "use_hold_filter", "sealing_secrets"].into_iter().any(has)
            || has("issuer") && has("rps")
    }

    fn holds(&self) -> bool {
        is_on(self.document.get("hold_filter"))
    }

    fn uses_hold_filter(&self) -> bool {
        is_on(self.document.get("use_hold_filter"))
    }

    fn check_failure_policy(&mut self, setting: &str, policy: &str) {
        let consequence = match policy {
            "FAIL_RELOAD" => return,
            "FAIL_OPEN" => "passwords and client secrets would go on to your upstreams",
            _ => "every request would get 503 until Envoy restarts",
        };
        self.report
            .warn(format!("{setting}: after a crash of the VM, {consequence}; set FAIL_RELOAD"));
    }
}

/// Whether a flag is set. A value that is no flag at all is for the loader to refuse.
fn is_on(flag: Option<&Value>) -> bool {
    match flag {
        Some(Value::Bool(flag)) => *flag,
        Some(Value::String(text)) => {
            !["false", "no", "off"].contains(&&*text.trim().to_lowercase())
        }
        _ => false,
    }
}

/// Every scalar, with its path.
pub fn leaves(document: &Value) -> Vec<(String, &Value)> {
    fn collect<'a>(value: &'a Value, path: String, found: &mut Vec<(String, &'a Value)>) {
        match value {
            Value::Array(items) => (items.iter().enumerate())
                .for_each(|(index, item)| collect(item, item_path(&path, index), found)),
            Value::Object(members) => (members.iter())
                .for_each(|(name, member)| collect(member, member_path(&path, name), found)),
            scalar => found.push((path, scalar)),
        }
    }
    let mut found = Vec::new();
    collect(document, String::new(), &mut found);
    found
}

/// Lenient access to the file around the configuration. What is absent reads as `null`.
trait Fields {
    /// Follows a dotted path. As in protobuf's JSON, a field may be in snake or camel case.
    fn at(&self, path: &str) -> &Value;
    fn text(&self, path: &str) -> &str;
    fn list(&self, path: &str) -> &[Value];
}

impl Fields for Value {
    fn at(&self, path: &str) -> &Value {
        path.split('.').fold(self, |value, field| {
            let matches =
                |name: &str| name == field || name.eq_ignore_ascii_case(&field.replace('_', ""));
            let mut members = value.as_object().into_iter().flatten();
            members.find(|(name, _)| matches(name)).map_or(&Value::Null, |(_, member)| member)
        })
    }

    fn text(&self, path: &str) -> &str {
        self.at(path).as_str().unwrap_or_default()
    }

    fn list(&self, path: &str) -> &[Value] {
        self.at(path).as_array().map_or(&[], Vec::as_slice)
    }
}
