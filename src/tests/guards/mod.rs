//! Guards, for what needs many cases or a clock that can be set.

mod matching;
mod memory;
mod settings;
