//! Settings of the provider that have slipped out of its configuration, by being indented too little.
//!
//! Envoy ignores what lies beside a Struct's `value`, and Kubernetes may drop a field that it does not
//! know. The filter then loads without them, and without `guards` every one of their hosts is open.

use envoy_oidc_provider::tooling::names::{GUARDS, ISSUER, STAT_PREFIX};
use envoy_oidc_provider::tooling::{item_path, json_schema, member_path};
use serde_json::Value;

use super::fields::Fields;
use crate::report::Report;

/// `configurations` are the places in `file` that are handed to Wasm plugins.
pub fn check(file: &Value, configurations: &[&Value], report: &mut Report) {
    let schema = json_schema();
    let mut search = Search { settings: schema.at("else.properties"), configurations, report };
    search.visit(file, "");
}

struct Search<'a> {
    /// The provider's, by name.
    settings: &'a Value,
    configurations: &'a [&'a Value],
    report: &'a mut Report,
}

impl Search<'_> {
    /// Says whether `value` is a configuration, or has one in it.
    fn visit(&mut self, value: &Value, path: &str) -> bool {
        if self.configurations.iter().any(|one| std::ptr::eq(*one, value)) {
            return true;
        }
        let mut encloses = false;
        for (index, item) in value.as_array().into_iter().flatten().enumerate() {
            encloses |= self.visit(item, &item_path(path, index));
        }
        let members = || value.as_object().into_iter().flatten();
        for (name, member) in members() {
            encloses |= self.visit(member, &member_path(path, name));
        }
        for (name, member) in members() {
            // Further off, a name such as `issuer` or `hosts` belongs to something else. Envoy's
            // listeners have a `stat_prefix` of their own.
            let is_setting = encloses && name != STAT_PREFIX && self.settings.get(name).is_some();
            if is_setting || name == GUARDS && member.is_array() {
                let harm =
                    if name == GUARDS { ", and their hosts are open to everyone" } else { "" };
                let place = path.rsplit('.').next().filter(|last| !last.is_empty());
                let place = place
                    .map_or("at the top of the file".to_owned(), |last| format!("under {last}"));
                self.report.warn(format!(
                    "{name}: is {place}, outside the filter's settings, so the filter never gets \
                     it{harm}; indent it as far as {ISSUER}, in the same block"
                ));
            }
        }
        encloses
    }
}
