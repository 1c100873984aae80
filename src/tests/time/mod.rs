//! What takes minutes, hours or weeks, to the millisecond.

mod caches;
mod idle;
mod lifetimes;
mod marks;
mod passkeys;
mod throttle;
mod turns;
