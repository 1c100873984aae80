//! Identities that Envoy has already verified: from `jwt_authn`, `ext_authz` or a client certificate.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use prost::Message;
use serde_json::Value;

use super::vouch::login;
use crate::base::encoding::from_struct;
use crate::base::error::Result;
use crate::config::templates::{as_subject, walk};
use crate::config::{Authenticator, AuthenticatorType, Property};
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;

/// `envoy.config.core.v3.Metadata`. Read whole, its values keep their types; one by one they would not.
#[derive(Message)]
pub struct FilterMetadata {
    #[prost(btree_map = "string, message", tag = "1")]
    pub filter_metadata: BTreeMap<String, prost_types::Struct>,
}

/// What each `envoy` authenticator finds in this request, whichever application it is offered to.
///
/// A subject that may not be used is passed over, unless it is the first that one of `offer` finds.
pub fn identify(cx: &Cx, offer: &[&Authenticator]) -> Result<Vec<Login>> {
    let metadata = LazyCell::new(|| filter_metadata(cx));
    let read = |property: &Property| match property {
        Property::Certificate(name) => cx.certificate(name).map(Value::from),
        Property::Metadata(path) => look_up(&metadata, path).cloned(),
    };
    let is_offered = |id: &str| offer.iter().any(|one| one.id == id);
    let mut logins: Vec<Login> = Vec::new();
    for authenticator in &cx.config.authenticators {
        if let AuthenticatorType::Envoy(settings) = &authenticator.kind
            && let Some(subject) = read(&settings.subject).as_ref().and_then(as_subject)
        {
            let found =
                |(name, property): &(String, Property)| Some((name.clone(), read(property)?));
            let properties = settings.properties.iter().filter_map(found).collect();
            let leads = is_offered(&authenticator.id)
                && !logins.iter().any(|earlier| is_offered(&earlier.authenticator));
            match login(cx, authenticator, &subject, Some(cx.now()), properties) {
                Err(error) if leads => return Err(error),
                login => logins.extend(login),
            }
        }
    }
    Ok(logins)
}

fn filter_metadata(cx: &Cx) -> BTreeMap<String, Value> {
    let bytes = cx.host.property(&["metadata"]).unwrap_or_default();
    let filters = FilterMetadata::decode(&*bytes).unwrap_or_default().filter_metadata;
    filters.into_iter().map(|(name, fields)| (name, from_struct(fields))).collect()
}

/// Filters have dots in their names, so the name may have been written as several segments.
fn look_up<'m>(metadata: &'m BTreeMap<String, Value>, path: &[String]) -> Option<&'m Value> {
    (1..path.len()).find_map(|length| {
        let (filter, keys) = path.split_at_checked(length)?;
        walk(metadata.get(&filter.join("."))?, keys)
    })
}
