//! Identities that Envoy has already verified: from `jwt_authn`, `ext_authz` or a client certificate.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use prost::Message;
use serde_json::Value;

use super::Identity;
use crate::claims::{as_subject, walk};
use crate::codec::from_struct;
use crate::config::{Authenticator, Kind, Property};
use crate::context::Cx;
use crate::error::Result;
use crate::sign_in::AuthorizationRequest;

/// `envoy.config.core.v3.Metadata`. Read whole, its values keep their types; one by one they would not.
#[derive(Message)]
struct Metadata {
    #[prost(btree_map = "string, message", tag = "1")]
    filter_metadata: BTreeMap<String, prost_types::Struct>,
}

/// The first of the application's `envoy` authenticators that finds a subject in this request.
pub fn identify<'a>(
    cx: &Cx<'a>,
    request: &AuthorizationRequest<'a>,
) -> Result<Option<(&'a Authenticator, Identity)>> {
    let metadata = LazyCell::new(|| filter_metadata(cx));
    let read = |property: &Property| match property {
        Property::Certificate(name) => {
            cx.host.text_property(&["connection", name]).map(Value::from)
        }
        Property::Metadata(path) => look_up(&metadata, path).cloned(),
    };
    for authenticator in cx.config.offered_to(request.rp) {
        if let Kind::Envoy(settings) = &authenticator.kind
            && let Some(subject) = read(&settings.subject).as_ref().and_then(as_subject)
        {
            let found =
                |(name, property): &(String, Property)| Some((name.clone(), read(property)?));
            let properties = settings.properties.iter().filter_map(found).collect();
            let identity = Identity::new(cx, authenticator, &subject, Some(cx.now()), properties)?;
            return Ok(Some((authenticator, identity)));
        }
    }
    Ok(None)
}

fn filter_metadata(cx: &Cx) -> BTreeMap<String, Value> {
    let bytes = cx.host.property(&["metadata"]).unwrap_or_default();
    let filters = Metadata::decode(&*bytes).unwrap_or_default().filter_metadata;
    filters.into_iter().map(|(name, fields)| (name, from_struct(fields))).collect()
}

/// Filters have dots in their names, so the name may have been written as several segments.
fn look_up<'m>(metadata: &'m BTreeMap<String, Value>, path: &[String]) -> Option<&'m Value> {
    (1..path.len()).find_map(|length| {
        let (filter, keys) = path.split_at_checked(length)?;
        walk(metadata.get(&filter.join("."))?, keys)
    })
}
