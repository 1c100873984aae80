//! Settings of an Envoy connection manager that change what the provider's callers get.

use serde_json::Value;

use super::fields::{Fields, is_on};
use super::host::Hops;
use crate::report::Report;

/// `has_tls` says whether the manager's filter chain has a transport socket.
pub fn check(manager: &Value, has_tls: bool, report: &mut Report) {
    if !is_on(Some(manager.at("use_remote_address"))) && !detects_original_address(manager) {
        report.warn(
            "use_remote_address: unless it is true, callers choose their own address with \
             x-forwarded-for, and get around the throttle",
        );
    }
    check_local_replies(manager.at("local_reply_config"), report);
    if let Some(setting) = demand_for_tls(manager).filter(|_| !has_tls) {
        report.warn(format!(
            "{setting}: the filter runs before the routes, so the provider would still take \
             passwords and secrets over plain HTTP; leave the filter off a listener that only redirects"
        ));
    }
}

pub fn hops(manager: &Value) -> Hops {
    // Protobuf's JSON takes a number as text too.
    let count = manager.at("xff_num_trusted_hops");
    if count.as_u64().or_else(|| count.as_str()?.parse().ok()).is_some_and(|count| count > 0) {
        Hops::CountedBy("xff_num_trusted_hops")
    } else if detects_original_address(manager) {
        Hops::CountedBy("original_ip_detection_extensions")
    } else {
        Hops::NotCounted
    }
}

fn detects_original_address(manager: &Value) -> bool {
    !manager.list("original_ip_detection_extensions").is_empty()
}

/// To Envoy, every answer of a filter is a local reply.
fn check_local_replies(config: &Value, report: &mut Report) {
    if !config.at("body_format").is_null() {
        report.error(
            "local_reply_config.body_format: it rewrites every answer of the provider, tokens and \
             pages included; use body_format_override in a mapper with a response_flag_filter",
        );
    }
    for (index, mapper) in config.list("mappers").iter().enumerate() {
        let rewrites = ["status_code", "body", "body_format_override"];
        if rewrites.iter().any(|field| !mapper.at(field).is_null())
            && !needs_response_flag(mapper.at("filter"))
        {
            report.warn(format!(
                "local_reply_config.mappers[{index}]: it also rewrites the provider's answers that \
                 its filter matches; a response_flag_filter matches only Envoy's own"
            ));
        }
    }
}

/// The provider's answers have no response flag.
fn needs_response_flag(filter: &Value) -> bool {
    let alternatives = filter.list("or_filter.filters");
    filter.at("response_flag_filter").is_object()
        || filter.list("and_filter.filters").iter().any(needs_response_flag)
        || !alternatives.is_empty() && alternatives.iter().all(needs_response_flag)
}

/// The setting by which a virtual host sends plain requests to `https`.
fn demand_for_tls(manager: &Value) -> Option<&'static str> {
    let redirects = |route: &Value| is_on(Some(route.at("redirect.https_redirect")));
    manager.list("route_config.virtual_hosts").iter().find_map(|host| {
        let requires = matches!(host.text("require_tls"), "ALL" | "EXTERNAL_ONLY");
        let by_route = host.list("routes").iter().any(redirects).then_some("https_redirect");
        requires.then_some("require_tls").or(by_route)
    })
}
