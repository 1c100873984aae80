//! What takes minutes, hours or weeks, to the millisecond.

mod caches;
mod lifetimes;
mod marks;
mod throttle;
