//! The settings by which `opctl` knows this filter among others, before it has checked anything.

use crate::config::settings::{Hold, Provider};

pub const HOLD_FILTER: &str = Hold::hold_filter;
pub const USE_HOLD_FILTER: &str = Provider::use_hold_filter;
pub const SEALING_SECRETS: &str = Provider::sealing_secrets;
pub const ISSUER: &str = Provider::issuer;
pub const RPS: &str = Provider::rps;
