//! What the requests on one of Envoy's worker threads share. There is one thread, so nothing locks.

mod lru;
mod rate_limit;
mod request_counts;
mod signing_queue;
mod single_flight;
mod task;

pub use lru::SizedLru;
pub use rate_limit::RateLimit;
pub use request_counts::{Counted, RequestCounts};
pub use signing_queue::SigningQueue;
pub use single_flight::SingleFlight;
#[cfg(any(test, fuzzing))]
pub use task::poll_once;
pub use task::{block_on, poll_with, yield_now};
