//! What the core needs from outside, and what is built straight on that.

mod interface;
mod metrics;
pub mod shared_data;

pub use interface::{
    Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, ReadOptions, Reply,
    ReplyError, SharedValue,
};
pub use metrics::Metrics;
