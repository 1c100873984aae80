//! Guards: the verdict on a request that is on its way to an application or an API.
//!
//! [`locate`] finds the guard and the rule. [`judge`] then finds who is asking, from an access token
//! or from the guard's cookie, and holds them against what the rule needs. Only its [`Verdict`] lets
//! a request go on.

mod browser_grant;
mod caches;
mod context;
mod cross_site;
mod envoy_identities;
mod explanation;
mod forward;
mod head;
mod identity;
mod logout;
mod metadata;
mod own_endpoints;
mod route;
mod sign_in;
mod token;
mod verdict;

pub use caches::Caches;
pub use forward::is_identity_header;
pub use head::RequestHead;
pub use logout::Handover;
pub use route::{GuardRoute, OwnEndpoint, locate};
pub use verdict::{Verdict, judge};
