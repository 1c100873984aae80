//! Guards, for what needs many cases or a clock that can be set.

mod caches;
mod matching;
mod settings;
