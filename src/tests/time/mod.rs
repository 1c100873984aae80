//! What takes minutes, hours or weeks, to the millisecond.

mod caches;
mod factors;
mod idle;
mod lifetimes;
mod marks;
mod passkeys;
mod throttle;
