//! This provider as the client of an upstream.

use crate::base::crypto::Secret;
use crate::base::encoding::Object;
use crate::base::scope::Scope;
use crate::config::schema::{Lifetime, Map, Node, OneOf, Templated, Text, choices, settings};
use crate::config::templates::Template;
use crate::config::{Clusters, read_required_claims, read_subject, read_timeout};

settings! {
    /// What this provider is at an upstream, of either type.
    UpstreamClientSettings {
        /// The Envoy cluster that reaches it.
        cluster: Text, required;
        /// Other clusters, by host.
        clusters: Map<Text>;
        /// This provider's name there.
        client_id: Text, required;
        /// This provider's secret there.
        client_secret: Text;
        /// How the secret is sent.
        token_endpoint_auth_method: OneOf<SecretMethod>;
        /// A template over the upstream's claims.
        subject: Templated;
        /// Claims that the upstream must give, with the values allowed.
        required_claims: Map<Templated>;
        /// More parameters for the upstream.
        authorization_parameters: Map<Text>;
        /// How long to wait for its replies.
        timeout: Lifetime = "5s";
    }
}

choices! {
    /// How this provider sends its own secret to an upstream.
    SecretMethod {
        Basic = "client_secret_basic",
        Post = "client_secret_post",
    }
}

/// What this provider is at an upstream, and whom it takes from there.
pub struct UpstreamClient {
    pub id: String,
    pub secret: Option<Secret>,
    pub auth_method: Option<SecretMethod>,
    pub scope: Scope,
    pub subject: Option<Template>,
    pub required_claims: Object,
    pub parameters: Vec<(String, String)>,
}

impl UpstreamClient {
    /// Also gives the clusters that reach the upstream.
    pub fn read(node: &Node<UpstreamClientSettings>, scope: Scope) -> (Self, Clusters) {
        let client = Self {
            id: node.client_id().string().unwrap_or_default(),
            secret: node.client_secret().str().map(Secret::new),
            auth_method: node.token_endpoint_auth_method().choice(),
            scope,
            subject: read_subject(&node.subject()),
            required_claims: read_required_claims(&node.required_claims()),
            parameters: node
                .authorization_parameters()
                .entries()
                .filter_map(upstream_parameter)
                .collect(),
        };
        (client, Clusters::read(&node.cluster(), &node.clusters(), read_timeout(&node.timeout())))
    }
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
