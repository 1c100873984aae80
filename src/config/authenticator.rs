//! The ways to sign in.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use super::claim_maps::read_constants;
use super::node::Node;
use super::rp::read_scope;
use super::upstream::{Pipes, issuer_url};
use super::{AuthMethod, Clusters, Pipe, Remote};
use crate::claims::{Template, parse_path};
use crate::codec::{Members, Object};
use crate::metrics::is_name_char;
use crate::scope::{OPENID, Scope};
use crate::secret::Secret;

pub struct Authenticator {
    pub id: String,
    pub label: String,
    pub acr: Option<String>,
    pub amr: Vec<String>,
    /// Goes before its subjects, and is reserved for them.
    pub subject_prefix: Option<String>,
    pub kind: Kind,
    app_tag: Vec<String>,
}

pub enum Kind {
    Password(Password),
    Oidc(Box<Oidc>),
    Envoy(EnvoyIdentity),
}

pub struct Password {
    pub pipe: Rc<Pipe>,
    pub max_attempts: u32,
}

pub struct Oidc {
    pub issuer: String,
    pub discovery: Remote,
    pub clusters: Clusters,
    pub client_id: String,
    pub client_secret: Option<Secret>,
    pub auth_method: Option<AuthMethod>,
    pub scope: Scope,
    pub userinfo: bool,
    pub subject: Option<Template>,
    pub required_claims: Object,
    pub parameters: Vec<(String, String)>,
    pub clock_skew: Duration,
}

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

impl Authenticator {
    pub fn is_offered_to(&self, rp_tags: &[String]) -> bool {
        self.app_tag.is_empty() || self.app_tag.iter().any(|tag| rp_tags.contains(tag))
    }
}

impl Kind {
    /// The `type` setting.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Password(_) => "password",
            Self::Oidc(_) => "oidc",
            Self::Envoy(_) => "envoy",
        }
    }
}

impl Oidc {
    /// These describe the upstream's token, not the user, and are not kept.
    pub const TOKEN_CLAIMS: [&str; 9] =
        ["at_hash", "aud", "azp", "c_hash", "exp", "iat", "jti", "nbf", "nonce"];

    pub fn is_google(&self) -> bool {
        self.issuer == "https://accounts.google.com"
    }

    /// Whether `iss` names this upstream. Google documents two spellings.
    pub fn is_issuer(&self, iss: &str) -> bool {
        iss == self.issuer || self.is_google() && iss == "accounts.google.com"
    }

    /// The names among `required_claims` whose values `claims` lacks.
    pub fn unmet_claims(&self, claims: &Object) -> impl Iterator<Item = &str> {
        fn values(value: &Value) -> &[Value] {
            value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
        }
        let unmet = self.required_claims.iter().filter(|(name, required)| {
            let own = claims.get(*name).map(values).unwrap_or_default();
            !values(required).iter().any(|wanted| own.contains(wanted))
        });
        unmet.map(|(name, _)| name.as_str())
    }

    /// Whether the claims that were kept from a sign-in are this upstream's, and are good enough.
    pub(super) fn still_accepts(&self, kept: &Object) -> bool {
        kept.text("iss").is_some_and(|iss| self.is_issuer(iss))
            && self.unmet_claims(kept).all(|name| Self::TOKEN_CLAIMS.contains(&name))
    }
}

pub(super) fn read_all(list: &Node, pipes: &Pipes) -> Vec<Authenticator> {
    let mut all: Vec<Authenticator> = Vec::new();
    for node in list.items() {
        let Some(new) = read(&node, pipes) else { continue };
        node.get("id").check(all.iter().all(|old| old.id != new.id), "is used twice");
        if let Some(prefix) = &new.subject_prefix {
            let mut others = all.iter().filter_map(|old| old.subject_prefix.as_ref());
            let overlaps =
                others.any(|other| other.starts_with(prefix) || prefix.starts_with(other));
            let id_is_cause = node.get("id").is_faulty();
            node.get("subject_prefix")
                .check(!overlaps || id_is_cause, "overlaps an earlier authenticator's");
        }
        all.push(new);
    }
    all
}

fn read(node: &Node, pipes: &Pipes) -> Option<Authenticator> {
    let id = node.get("id").string().unwrap_or_default();
    node.get("id")
        .check(id.chars().all(is_name_char), "may have only letters, digits, \"-\" and \"_\"");
    let kind = match node.get("type").str()? {
        "password" => Kind::Password(Password {
            pipe: pipes.named(&node.get("pipe_id"))?,
            max_attempts: node.get("max_attempts").count().unwrap_or(5),
        }),
        "oidc" => Kind::Oidc(Box::new(read_oidc(node)?)),
        _ => {
            let entry = |(name, path): (&str, Node)| Some((name.to_owned(), property(&path)?));
            Kind::Envoy(EnvoyIdentity {
                properties: node.get("properties").entries().filter_map(entry).collect(),
                subject: property(&node.get("subject"))?,
            })
        }
    };
    let default_prefix =
        matches!(&kind, Kind::Oidc(oidc) if oidc.subject.is_none()).then(|| format!("{id}:"));
    Some(Authenticator {
        label: node.get("label").string().unwrap_or_else(|| id.clone()),
        acr: node.get("acr").string(),
        amr: node.get("amr").strings(),
        subject_prefix: node.get("subject_prefix").string().or(default_prefix),
        app_tag: node.get("app_tag").strings(),
        kind,
        id,
    })
}

fn read_oidc(node: &Node) -> Option<Oidc> {
    let clusters = Clusters::read(node);
    let scope = read_scope(&node.get("scopes"));
    let scope = scope.unwrap_or_else(|| Scope::from_iter(["profile", "email"]));
    let subject = node.get("subject");
    let template = subject.parse(|text| Template::parse(text, node.env()));
    let varies = template.as_ref().is_some_and(|template| !template.is_constant());
    subject.check(varies || !subject.is_written(), "must be a template, such as \"${item.email}\"");
    let parameters =
        node.get("authorization_parameters").entries().filter_map(upstream_parameter).collect();
    let required_claims = read_constants(&node.get("required_claims"));
    let mut discovery = node.get("issuer").parse(issuer_url)?;
    let path =
        format!("{}/.well-known/openid-configuration", discovery.path().trim_end_matches('/'));
    discovery.set_path(&path);
    Some(Oidc {
        issuer: node.get("issuer").string()?,
        discovery: clusters.reach(&discovery)?,
        client_id: node.get("client_id").string()?,
        client_secret: node.get("client_secret").str().map(Secret::new),
        auth_method: node.get("token_endpoint_auth_method").str().and_then(AuthMethod::parse),
        scope: [OPENID].into_iter().chain(scope.names()).collect(),
        userinfo: node.get("userinfo").is_true(),
        subject: template,
        required_claims,
        clock_skew: node.get("clock_skew").duration().unwrap_or(Duration::from_secs(60)),
        parameters,
        clusters,
    })
}

fn upstream_parameter((name, node): (&str, Node)) -> Option<(String, String)> {
    const OWN: [&str; 10] = [
        "client_id",
        "code_challenge",
        "code_challenge_method",
        "max_age",
        "nonce",
        "redirect_uri",
        "response_mode",
        "response_type",
        "scope",
        "state",
    ];
    node.check(!OWN.contains(&name), "is set by the provider");
    Some((name.to_owned(), node.string()?))
}

fn property(node: &Node) -> Option<Property> {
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
