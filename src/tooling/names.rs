//! The settings by which `opctl` knows this filter among others, before it has checked anything.

pub use crate::config::schema::WITHHELD;

use crate::config::schema::settings::{Hold, Inherited, Provider};

pub const HOLD_FILTER: &str = Hold::hold_filter;
pub const USE_HOLD_FILTER: &str = Provider::use_hold_filter;
pub const SEALING_SECRETS: &str = Provider::sealing_secrets;
pub const ISSUER: &str = Provider::issuer;
pub const GUARDS: &str = Provider::guards;
pub const STAT_PREFIX: &str = Provider::stat_prefix;
pub const RPS: &str = Provider::rps;

/// The maps from which an application can withhold what it would inherit.
pub const INHERITED_MAPS: [&str; 5] = [
    Inherited::id_token_claims,
    Inherited::access_token_claims,
    Inherited::userinfo_claims,
    Inherited::id_token_headers,
    Inherited::access_token_headers,
];
