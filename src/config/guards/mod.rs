//! The `guards`: what an operator can write, what it is read into, and what is doubted.

mod guard;
mod reader;
mod settings;
mod warnings;

pub use guard::{Guard, Guards, Requirements, Resource, Rule};
pub use reader::read_guards;
pub use settings::{ForwardToken, GuardSettings};
pub use warnings::{check_hosts, is_near_miss};
