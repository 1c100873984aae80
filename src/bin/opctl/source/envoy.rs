//! The filter in an Envoy file: a bootstrap, or a file of listeners.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use envoy_oidc_provider::tooling::names::{HOLD_FILTER, ISSUER, SEALING_SECRETS};
use envoy_oidc_provider::tooling::{self, Fault};
use serde_json::Value;

use super::fields::{Fields, is_on, leaves};
use super::filter::Filter;
use super::host::{Clusters, Host, Vm};
use super::{connection_manager, misplaced, routes};
use crate::report::Report;

const FLAG: &str = "allow_on_headers_stop_iteration";

pub fn is_envoy_file(document: &Value) -> bool {
    let sections = ["static_resources", "dynamic_resources", "resources", "admin"];
    sections.into_iter().any(|section| !document.at(section).is_null())
}

/// Envoy takes YAML in any encoding that the filter does, but not JSON.
pub fn check_encoding(path: &Path, bytes: &[u8]) -> Result<(), Fault> {
    let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    if is_json && (!bytes.trim_ascii_start().starts_with(b"{") || bytes.contains(&0)) {
        return Err(Fault::of_document(
            "Envoy reads a .json file only as JSON in UTF-8, with no byte-order mark",
        ));
    }
    Ok(())
}

/// This module's instances in an Envoy file.
pub fn filters(documents: &[Value], report: &mut Report) -> Result<Vec<Filter>, Fault> {
    let [file] = documents else {
        return Err(Fault::of_document(
            "there are several YAML documents, and Envoy reads only the first",
        ));
    };
    let mut places = Vec::new();
    find_plugins(file, Place::default(), &mut places);
    let mut filters = Vec::new();
    for place in &places {
        let module = place.plugin.at("vm_config.code").to_string();
        match configuration(place.plugin) {
            Ok(document) if Filter::is_ours(&document, &module) => {
                filters.push(place.filter(document, file))
            }
            // Of one that cannot be read, the text is all that there is to go by.
            Err(fault)
                if Filter::is_ours(&Value::Null, &module)
                    || place.plugin.to_string().contains(SEALING_SECRETS) =>
            {
                report.error(format!("the configuration of {}: {fault}", place.name));
            }
            _ => {}
        }
    }
    share_listeners(&mut filters);
    let settings: Vec<_> = places.iter().map(|one| one.plugin.at("configuration.value")).collect();
    misplaced::check(file, &settings, report);
    Ok(filters)
}

/// Listeners often share one provider's settings, and each then serves only a part of them.
fn share_listeners(filters: &mut [Filter]) {
    let together = |filter: &Filter| {
        let is_twin = |other: &&Filter| other.document.get(ISSUER) == filter.document.get(ISSUER);
        let twins = filters.iter().filter(is_twin).map(|twin| &twin.host);
        let hosts: Option<Vec<_>> =
            twins.clone().map(|twin| Some(twin.routes.as_ref()?.hosts.clone())).collect();
        (twins.clone().all(|twin| twin.has_only_tls), hosts.map(|lists| lists.concat()))
    };
    let shared: Vec<_> = filters.iter().map(together).collect();
    for (filter, (has_only_tls, hosts)) in filters.iter_mut().zip(shared) {
        filter.host.has_only_tls = has_only_tls;
        if let Some(routes) = &mut filter.host.routes {
            routes.of_all_listeners = hosts;
        }
    }
}

/// A Wasm plugin, and what surrounds it.
#[derive(Clone, Copy, Default)]
struct Place<'a> {
    name: &'a str,
    plugin: &'a Value,
    next_filter: &'a Value,
    manager: &'a Value,
    transport_socket: &'a Value,
}

fn find_plugins<'a>(value: &'a Value, mut place: Place<'a>, found: &mut Vec<Place<'a>>) {
    if let Some(plugin) = plugin_of(value) {
        found.push(Place { name: value.text("name"), plugin, ..place });
    } else if let Value::Object(members) = value {
        if value.at("filters").is_array() {
            place.transport_socket = value.at("transport_socket");
        }
        if value.at("http_filters").is_array() {
            place.manager = value;
        }
        members.values().for_each(|member| find_plugins(member, place, found));
    } else if let Value::Array(items) = value {
        for (index, item) in items.iter().enumerate() {
            let next_filter = items.get(index + 1).unwrap_or_default();
            find_plugins(item, Place { next_filter, ..place }, found);
        }
    }
}

/// The `PluginConfig` of a Wasm HTTP filter, which may be wrapped in a `TypedStruct`.
fn plugin_of(filter: &Value) -> Option<&Value> {
    let is_wasm = |path| filter.text(path).ends_with("filters.http.wasm.v3.Wasm");
    let plain = is_wasm("typed_config.@type").then(|| filter.at("typed_config.config"));
    plain.or_else(|| {
        is_wasm("typed_config.type_url").then(|| filter.at("typed_config.value.config"))
    })
}

/// What Envoy hands to the plugin.
fn configuration(plugin: &Value) -> Result<Value, Fault> {
    let fault = |message| Err(Fault::of_document(message));
    let kind = plugin.text("configuration.@type").rsplit('/').next();
    match (kind.unwrap_or_default(), plugin.at("configuration.value")) {
        ("google.protobuf.Struct", settings @ Value::Object(_)) => Ok(settings.clone()),
        ("google.protobuf.Struct", _) => fault("a Struct has its settings in a map under `value`"),
        ("google.protobuf.StringValue", Value::String(text)) => tooling::parse(text.as_bytes()),
        ("google.protobuf.StringValue", _) => {
            fault("a StringValue has its settings as text, after `value: |`")
        }
        ("google.protobuf.BytesValue", Value::String(text)) => match STANDARD.decode(text) {
            Ok(bytes) => tooling::parse(&bytes),
            Err(_) => fault("a BytesValue is written in base64"),
        },
        _ => fault(
            "it needs \"@type\": type.googleapis.com/google.protobuf.Struct, and the \
             settings under `value`",
        ),
    }
}

impl Place<'_> {
    fn filter(&self, document: Value, file: &Value) -> Filter {
        let accepts_untrusted = |(_, value): &(String, &Value)| *value == "ACCEPT_UNTRUSTED";
        // A transport socket may also be plain, as `raw_buffer` is.
        let socket = self.transport_socket.to_string();
        let has_tls = ["DownstreamTlsContext", "QuicDownstreamTransport", "transport_sockets.tls"];
        let host = Host {
            has_only_tls: has_tls.iter().any(|name| socket.contains(name)),
            vm: Some(vm(self.plugin.at("vm_config"))),
            clusters: clusters(file),
            accepts_untrusted: leaves(self.transport_socket).iter().any(accepts_untrusted),
            routes: routes::read(self.manager),
            hops: connection_manager::hops(self.manager),
            ..Host::default()
        };
        let mut filter = Filter::new(self.name, document, host);
        self.check_bodies_arrive(&mut filter);
        let fails_open = is_on(Some(self.plugin.at("fail_open"))).then_some("FAIL_OPEN");
        filter.check_failure_policy(
            "failure_policy",
            fails_open.unwrap_or(self.plugin.text("failure_policy")),
        );
        if !filter.holds() && self.manager.is_object() {
            let has_tls = !self.transport_socket.is_null();
            connection_manager::check(self.manager, has_tls, &mut filter.report);
        }
        filter
    }

    fn check_bodies_arrive(&self, filter: &mut Filter) {
        let has_flag = is_on(Some(self.plugin.at(FLAG)));
        let next = plugin_of(self.next_filter).and_then(|plugin| configuration(plugin).ok());
        let next_holds = next.is_some_and(|document| is_on(document.get(HOLD_FILTER)));
        if filter.uses_hold_filter() && !next_holds {
            filter.report.error(
                "use_hold_filter: the next filter must be this module, configured as \
                 {\"hold_filter\": true}",
            );
        } else if !filter.uses_hold_filter() && !filter.holds() && !has_flag {
            filter.report.error(format!(
                "{FLAG}: must be true, beside vm_config; without it no POST reaches the \
                 filter whole"
            ));
        }
    }
}

fn vm(config: &Value) -> Vm {
    let variables = config.at("environment_variables");
    let passed = variables.list("host_env_keys").iter().filter_map(Value::as_str);
    let inline = variables.at("key_values").as_object().into_iter().flatten();
    Vm {
        identity: format!("{} {}", config.text("vm_id"), config.at("code")),
        passed: passed.map(str::to_owned).collect(),
        inline: inline
            .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())))
            .collect(),
        remedy: "add it to vm_config.environment_variables.host_env_keys",
    }
}

fn clusters(file: &Value) -> Clusters {
    let listed = file.list("static_resources.clusters").iter();
    Clusters::Listed {
        names: listed.map(|cluster| cluster.text("name").to_owned()).collect(),
        dynamic: file.at("static_resources").is_null()
            || !file.at("dynamic_resources.cds_config").is_null(),
    }
}
