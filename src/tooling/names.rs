//! The settings by which `opctl` knows this filter among others, before it has checked anything.

pub use crate::config::schema::WITHHELD;
use crate::config::{HoldSettings, InheritedSettings, KeySettings, ProviderSettings, SiteSettings};

pub const HOLD_FILTER: &str = HoldSettings::hold_filter;
pub const USE_HOLD_FILTER: &str = ProviderSettings::use_hold_filter;
pub const SEALING_SECRETS: &str = KeySettings::sealing_secrets;
pub const ISSUER: &str = SiteSettings::issuer;
pub const GUARDS: &str = ProviderSettings::guards;
pub const STAT_PREFIX: &str = ProviderSettings::stat_prefix;
pub const RPS: &str = ProviderSettings::rps;

/// The maps from which an application can withhold what it would inherit.
pub const INHERITED_MAPS: [&str; 5] = [
    InheritedSettings::id_token_claims,
    InheritedSettings::access_token_claims,
    InheritedSettings::userinfo_claims,
    InheritedSettings::id_token_headers,
    InheritedSettings::access_token_headers,
];
