//! Notices traffic that goes upstream unchecked, and looks as if a guard was meant to have it.
//!
//! The filter cannot see Envoy's routes, so a typo in a guard's `hosts` shows only in the requests.

use std::cell::Cell;

use crate::base::encoding::same_header;
use crate::base::host::{Host, Level, shared_data};
use crate::base::http::{Authority, split_port};
use crate::config::{Config, is_near_miss};

/// A worker looks at this many requests at first, and then at one in this many.
const SAMPLE: u32 = 256;

/// One worker's watch on the requests whose host no guard names.
#[derive(Default)]
pub struct UnguardedTraffic {
    requests: Cell<u32>,
}

impl UnguardedTraffic {
    /// Counts a request, and says whether to [`inspect`] it. That costs too much to do for all.
    pub fn is_sample(&self, config: &Config) -> bool {
        let count = self.requests.replace(self.requests.get().wrapping_add(1));
        !config.guards.all.is_empty() && (count < SAMPLE || count.is_multiple_of(SAMPLE))
    }
}

/// Warns if a request's host is nearly a guard's, or if it brings a header that a guard sets. Anyone can
/// send either, so each setting is warned of once a process, and only a well-formed host is quoted.
pub fn inspect(config: &Config, host: &dyn Host, head: &[(String, Vec<u8>)]) {
    let Some((_, sent)) = head.iter().find(|(name, _)| name == ":authority") else { return };
    let authority = Authority::read(sent);
    if !authority.is_well_formed() {
        return;
    }
    let warn = |index: usize, setting: &str, sign: &str| {
        if shared_data::is_first(host, config.site.tag(), &format!("unguarded/{setting}")) {
            let message = format!(
                "configuration warning: guards[{index}].hosts: a request for {:.100} went upstream \
                 unchecked, since no guard names that host, and {sign} {setting}; if the guard is \
                 meant for that host, put it in hosts",
                authority.to_string()
            );
            host.log(Level::Warn, &message);
        }
    };
    for (index, guard) in config.guards.all.iter().enumerate() {
        for pattern in &guard.hosts {
            let written = pattern.to_string();
            let own = split_port(&written).0;
            // A wildcard is held against what follows the first label.
            let (own, name) = match own.strip_prefix("*.").zip(authority.name().split_once('.')) {
                Some((domain, (_, parent))) => (domain, parent),
                None => (own, authority.name()),
            };
            // With the same name, it is the port that differs.
            if own == name || is_near_miss(own, name) {
                warn(index, &written, "it is nearly");
            }
        }
        // Any client may have an `authorization` of its own.
        for (name, _) in guard.headers.iter().filter(|(name, _)| name != "authorization") {
            if head.iter().any(|(sent, _)| same_header(sent, name)) {
                warn(index, name, "it had the caller's own");
            }
        }
    }
}
