//! Envoy metrics. They have no tags, so labels are part of the name: `metric.label.value`.
//!
//! Every label value is a constant or comes from the configuration, so the set of names is bounded.

use std::time::Duration;

use super::interface::{Host, MetricKind};
use crate::base::encoding::is_name_char;
use crate::base::time::millis;

type Labels<'a> = &'a [(&'static str, &'a str)];

/// Where one provider's metrics go. `docs/observability.md` lists them.
#[derive(Clone, Copy)]
pub struct Metrics<'a> {
    pub host: &'a dyn Host,
    pub prefix: &'a str,
}

impl Metrics<'_> {
    pub fn count(self, metric: &str, labels: Labels) {
        self.record(MetricKind::Counter, metric, labels, 1);
    }

    pub fn gauge(self, metric: &str, labels: Labels, value: u64) {
        self.record(MetricKind::Gauge, metric, labels, value);
    }

    pub fn time(self, metric: &str, labels: Labels, elapsed: Duration) {
        self.record(MetricKind::Histogram, metric, labels, millis(elapsed));
    }

    fn record(self, kind: MetricKind, metric: &str, labels: Labels, value: u64) {
        let mut name = String::with_capacity(96);
        name.extend([self.prefix, ".", metric]);
        for (label, text) in labels {
            name.extend([".", label, "."]);
            // A dot in a value would end it early for `stats_tags`.
            if text.bytes().all(|byte| is_name_char(byte.into())) {
                name.push_str(text);
            } else {
                name.extend(text.chars().map(|c| if is_name_char(c) { c } else { '_' }));
            }
        }
        self.host.record(kind, &name, value);
    }
}
