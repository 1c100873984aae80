//! A token bucket for the calls that anonymous callers can make one worker send to another server.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::limits;
use crate::base::time::Timestamp;

/// How long one call takes to be earned back.
const COST: Duration = Duration::from_millis(500);

/// For each cluster, the time by which its calls so far will have been earned back.
#[derive(Default)]
pub struct RateLimit(RefCell<BTreeMap<String, Timestamp>>);

impl RateLimit {
    /// Takes one call to `cluster`, if there is one left. Clusters come from the configuration.
    pub fn take(&self, cluster: &str, now: Timestamp) -> bool {
        let mut debts = self.0.borrow_mut();
        let debt = debts.entry(cluster.to_owned()).or_default();
        let after = now.max(*debt) + COST;
        let is_allowed = after.since(now) <= COST * limits::UNKNOWN_URLS;
        if is_allowed {
            *debt = after;
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cluster_has_a_burst_and_then_earns_calls_back() {
        let (limit, now) = (RateLimit::default(), Timestamp::from_secs(1000));
        let burst = |cluster, now| (0..100).filter(|_| limit.take(cluster, now)).count();
        assert_eq!([burst("a", now), burst("b", now)], [limits::UNKNOWN_URLS as usize; 2]);
        assert_eq!(burst("a", now + 3 * COST), 3);
    }
}
