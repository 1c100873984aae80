//! The root context's one timer. It ticks slowly, but at once while tokens are being signed.

use std::cell::Cell;
use std::time::Duration;

use super::abi;
use crate::base::time::Timestamp;

/// Paces the store's sweep, the watchdog, and requests that wait behind a call that hangs.
const CHORES: Duration = Duration::from_millis(200);
/// The least that Envoy takes.
const AT_ONCE: Duration = Duration::from_millis(1);

/// How the timer is set.
#[derive(Default)]
pub struct Timer {
    is_hurried: Cell<bool>,
    last_chores: Cell<Timestamp>,
}

impl Timer {
    pub fn start(&self) {
        abi::set_tick_period(if self.is_hurried.get() { AT_ONCE } else { CHORES });
    }

    /// Any context may call this.
    pub fn set_hurried(&self, is_hurried: bool) {
        if self.is_hurried.replace(is_hurried) != is_hurried {
            self.start();
        }
    }

    /// Whether this tick is one for the chores. Each change of pace starts the timer anew, so a
    /// hurried tick has to stand in for the slow one that it has put off.
    pub fn are_chores_due(&self, now: Timestamp) -> bool {
        let last = self.last_chores.get();
        let is_due = !self.is_hurried.get() || !(last..last + CHORES).contains(&now);
        self.last_chores.set(if is_due { now } else { last });
        is_due
    }
}
