//! Reading the authenticators.

use super::authenticator::{
    Authenticator, AuthenticatorType, EnvoyIdentity, OAuth2, Oidc, PasskeySignIn, Password,
    Property, UpstreamClient,
};
use super::claim_maps::read_constants;
use super::counts_as_mfa::CountsAsMfa;
use super::discovery::Discovery;
use super::schema::{List, Node, Templated, Text, settings};
use super::scopes::read_scope;
use super::templates::{Template, parse_path};
use super::upstream::{Clusters, Pipes, read_timeout};
use super::uris::exact_uri;
use super::urls::{issuer_url, safe_url};
use crate::base::crypto::Secret;
use crate::base::scope::{OPENID, Scope};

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
    if let Some(node) = item.oauth2() {
        return Some((
            node.common(),
            read_oauth2(&node).map(|one| AuthenticatorType::OAuth2(Box::new(one))),
        ));
    }
    if let Some(node) = item.passkey() {
        let prefix = node.common().subject_prefix();
        prefix.check(
            !prefix.is_written(),
            "cannot be set, since a passkey's user keeps the subject that they enrolled under",
        );
        let passkey = PasskeySignIn { users_of: node.users_of().strings() };
        return Some((node.common(), Some(AuthenticatorType::Passkey(passkey))));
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
    let client = match &kind {
        AuthenticatorType::Oidc(upstream) => Some(&upstream.client),
        AuthenticatorType::OAuth2(upstream) => Some(&upstream.client),
        _ => None,
    };
    let default_prefix = client.filter(|client| client.subject.is_none()).map(|_| format!("{id}:"));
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
    let scope = read_scope(&node.scopes()).unwrap_or_default();
    let (client, clusters) =
        read_client(&node.client(), [OPENID].into_iter().chain(scope.names()).collect());
    let (url, issuer) = (node.issuer().parse(issuer_url)?, node.issuer().string()?);
    Some(Oidc {
        client,
        discovery: Discovery::new(&issuer, url, clusters)?,
        issuer,
        userinfo: node.userinfo().is_true(),
        counts_as_mfa: CountsAsMfa::read(&node.counts_as_mfa()),
        clock_skew: node.clock_skew().duration(),
        logs_out: node.logout().is_true(),
    })
}

fn read_oauth2(node: &Node<settings::OAuth2>) -> Option<OAuth2> {
    let (client, clusters) =
        read_client(&node.client(), read_scope(&node.scopes()).unwrap_or_default());
    let remote = |node: &Node<Text>| clusters.reach(&node.parse(safe_url)?);
    let lookup = |(name, url): (&str, Node<Text>)| {
        url.check(
            !["id", "sub", "iss", "email", "email_verified"].contains(&name),
            "has the name of a claim about the user; give it another",
        );
        Some((name.to_owned(), remote(&url)?))
    };
    let lookups = node.lookups().entries().filter_map(lookup).collect();
    let authorization =
        node.authorization_endpoint().parse(|text| exact_uri(text).and(safe_url(text)));
    let (token, userinfo) = (remote(&node.token_endpoint()), remote(&node.userinfo_endpoint()));
    Some(OAuth2 {
        client,
        origin: authorization.as_ref()?.origin().ascii_serialization(),
        authorization_endpoint: authorization?.into(),
        token_endpoint: token?,
        userinfo_endpoint: userinfo?,
        lookups,
    })
}

fn read_client(node: &Node<settings::UpstreamClient>, scope: Scope) -> (UpstreamClient, Clusters) {
    let client = UpstreamClient {
        id: node.client_id().string().unwrap_or_default(),
        secret: node.client_secret().str().map(Secret::new),
        auth_method: node.token_endpoint_auth_method().choice(),
        scope,
        subject: read_subject(&node.subject()),
        required_claims: read_constants(&node.required_claims()),
        parameters: node
            .authorization_parameters()
            .entries()
            .filter_map(upstream_parameter)
            .collect(),
    };
    (client, Clusters::read(&node.cluster(), &node.clusters(), read_timeout(&node.timeout())))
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
