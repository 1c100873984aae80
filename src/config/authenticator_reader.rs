//! Reading the authenticators.

use super::authenticator::{
    Authenticator, AuthenticatorType, EnvoyIdentity, Oidc, Password, Property,
};
use super::claim_maps::read_constants;
use super::discovery::Discovery;
use super::schema::{List, Node, Templated, Text, settings};
use super::scopes::read_scope;
use super::templates::{Template, parse_path};
use super::upstream::{Clusters, Pipes, read_timeout};
use super::urls::issuer_url;
use crate::base::scope::OPENID;
use crate::base::secret::Secret;

/// The `authenticators`, in their order.
pub fn read_authenticators(
    list: &Node<List<settings::Authenticator>>,
    pipes: &Pipes,
) -> Vec<Authenticator> {
    let mut all: Vec<Authenticator> = Vec::new();
    for (node, kind) in list.items().filter_map(|item| read_type(&item, pipes)) {
        let Some(new) = read(&node, kind) else { continue };
        node.id().check(all.iter().all(|old| old.id != new.id), "is used twice");
        if let Some(prefix) = &new.subject_prefix {
            let mut others = all.iter().filter_map(|old| old.subject_prefix.as_ref());
            let overlaps =
                others.any(|other| other.starts_with(prefix) || prefix.starts_with(other));
            let id_is_cause = node.id().is_faulty();
            node.subject_prefix()
                .check(!overlaps || id_is_cause, "overlaps an earlier authenticator's");
        }
        all.push(new);
    }
    all
}

/// The settings that every type has, and what is read from those of its own. The second is `None`
/// after a fault.
fn read_type<'a>(
    item: &Node<'a, settings::Authenticator>,
    pipes: &Pipes,
) -> Option<(Node<'a, settings::AnyAuthenticator>, Option<AuthenticatorType>)> {
    if let Some(node) = item.password() {
        let max_attempts = node.max_attempts().count();
        let password = pipes.named(&node.pipe_id()).map(|pipe| Password { pipe, max_attempts });
        return Some((node.common(), password.map(AuthenticatorType::Password)));
    }
    if let Some(node) = item.oidc() {
        return Some((
            node.common(),
            read_oidc(&node).map(|oidc| AuthenticatorType::Oidc(Box::new(oidc))),
        ));
    }
    let node = item.envoy()?;
    let entry = |(name, path): (&str, Node<List<Text>>)| Some((name.to_owned(), property(&path)?));
    let properties = node.properties().entries().filter_map(entry).collect();
    let envoy = property(&node.subject()).map(|subject| EnvoyIdentity { subject, properties });
    Some((node.common(), envoy.map(AuthenticatorType::Envoy)))
}

fn read(
    node: &Node<settings::AnyAuthenticator>,
    kind: Option<AuthenticatorType>,
) -> Option<Authenticator> {
    let id = node.id().identifier().unwrap_or_default();
    let kind = kind?;
    let default_prefix = matches!(&kind, AuthenticatorType::Oidc(oidc) if oidc.subject.is_none())
        .then(|| format!("{id}:"));
    Some(Authenticator {
        label: node.label().string().unwrap_or_else(|| id.clone()),
        acr: node.acr().string(),
        amr: node.amr().strings(),
        subject_prefix: node.subject_prefix().string().or(default_prefix),
        app_tag: node.app_tag().strings(),
        kind,
        id,
    })
}

fn read_oidc(node: &Node<settings::Oidc>) -> Option<Oidc> {
    let clusters = Clusters::read(&node.cluster(), &node.clusters(), read_timeout(&node.timeout()));
    let scope = read_scope(&node.scopes()).unwrap_or_default();
    let template = read_subject(&node.subject());
    let parameters =
        node.authorization_parameters().entries().filter_map(upstream_parameter).collect();
    let required_claims = read_constants(&node.required_claims());
    let (url, issuer) = (node.issuer().parse(issuer_url)?, node.issuer().string()?);
    Some(Oidc {
        discovery: Discovery::new(&issuer, url, clusters)?,
        issuer,
        logs_out: node.logout().is_true(),
        client_id: node.client_id().string()?,
        client_secret: node.client_secret().str().map(Secret::new),
        auth_method: node.token_endpoint_auth_method().choice(),
        scope: [OPENID].into_iter().chain(scope.names()).collect(),
        userinfo: node.userinfo().is_true(),
        subject: template,
        required_claims,
        clock_skew: node.clock_skew().duration(),
        parameters,
    })
}

/// A template that makes a subject of another issuer's claims.
pub fn read_subject(node: &Node<Templated>) -> Option<Template> {
    let template = node.parse(|text| Template::parse(text, node.env()));
    let varies = template.as_ref().is_some_and(|template| !template.is_constant());
    node.check(varies || !node.is_written(), "must be a template, such as \"${item.email}\"");
    template
}

fn upstream_parameter((name, node): (&str, Node<Text>)) -> Option<(String, String)> {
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

fn property(node: &Node<List<Text>>) -> Option<Property> {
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
