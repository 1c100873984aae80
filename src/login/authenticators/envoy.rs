//! Identities that Envoy has already verified: from `jwt_authn`, `ext_authz` or a client certificate.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use prost::Message;
use serde_json::Value;

use super::interface::{Attempt, Authenticate, not_on_offer};
use super::user::login;
use crate::base::encoding::from_struct;
use crate::base::error::Result;
use crate::base::host::LocalFuture;
use crate::base::http::Response;
use crate::config::schema::{List, Map, Node, Setting, Text, Variant, settings};
use crate::config::templates::{as_subject, parse_path, walk};
use crate::config::{Authenticator, AuthenticatorType, CommonSettings, Interaction, Mechanism};
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;

settings! {
    /// An authenticator of `type: envoy`.
    EnvoySettings + common: CommonSettings {
        /// A property path, or its segments.
        subject: List<Text>, required;
        /// Property paths, by their name in the global state.
        properties: Map<List<Text>>;
    }
}

/// An identity that Envoy has verified before this filter, from a JWT or a certificate.
pub struct EnvoyIdentity {
    pub subject: Property,
    pub properties: Vec<(String, Property)>,
}

/// Something that Envoy verified. There is deliberately no way to name a header.
pub enum Property {
    /// The path under `metadata.filter_metadata`.
    Metadata(Vec<String>),
    /// The name under `connection`.
    Certificate(&'static str),
}

impl EnvoyIdentity {
    pub const TYPE: AuthenticatorType = AuthenticatorType {
        settings: Variant {
            tag: "envoy",
            shape: EnvoySettings::SHAPE,
            doc: "An identity that Envoy has verified.",
        },
        interaction: Interaction::None,
        endpoints: &[],
        read: |node, _| Some(Box::new(Self::read(&node.cast())?)),
    };

    fn read(node: &Node<EnvoySettings>) -> Option<Self> {
        let entry =
            |(name, path): (&str, Node<List<Text>>)| Some((name.to_owned(), read_property(&path)?));
        let properties = node.properties().entries().filter_map(entry).collect();
        Some(Self { subject: read_property(&node.subject())?, properties })
    }
}

impl Mechanism for EnvoyIdentity {
    fn skips_second_step(&self) -> bool {
        true
    }

    fn trusts_client_certificates(&self) -> bool {
        matches!(self.subject, Property::Certificate(_))
    }
}

impl Authenticate for EnvoyIdentity {
    /// It has no step for a user to take: [`identify`] looks at every request.
    fn begin<'a>(&'a self, _: Attempt<'a>) -> LocalFuture<'a, Result<Response>> {
        Box::pin(async { Err(not_on_offer()) })
    }
}

fn read_property(node: &Node<List<Text>>) -> Option<Property> {
    const CERTIFICATE: [&str; 4] = [
        "uri_san_peer_certificate",
        "dns_san_peer_certificate",
        "subject_peer_certificate",
        "sha256_peer_certificate_digest",
    ];
    let segments = match node.strings().as_slice() {
        [text] => parse_path(text).unwrap_or_default(),
        segments => segments.to_vec(),
    };
    let property = match segments.as_slice() {
        [root, field, path @ ..] if root == "metadata" && field == "filter_metadata" => {
            // Such filters only copy what the client sent.
            let is_copied = path.iter().any(|segment| segment.ends_with("_to_metadata"));
            (path.len() >= 2 && !is_copied).then(|| Property::Metadata(path.to_vec()))
        }
        [root, name] if root == "connection" => {
            CERTIFICATE.into_iter().find(|own| own == name).map(Property::Certificate)
        }
        _ => None,
    };
    node.ok(property.ok_or_else(|| {
        format!(
            "must name something that Envoy verified, never a header: \
             metadata.filter_metadata['<filter>'].<key>, or under connection: {}",
            CERTIFICATE.join(", ")
        )
    }))
}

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
        if let Some(settings) = authenticator.downcast::<EnvoyIdentity>()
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
