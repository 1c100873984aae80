//! The settings of workloads and delegation.

use super::declare::settings;
use super::node::Node;
use super::shape::{Field, Shape};
use super::sign_in_settings::CountsAsMfa;
use super::types::{KeyText, Leeway, Lifetime, List, Map, Setting, Templated, Text};

settings! {
    /// An entry of `trusted_issuers`.
    TrustedIssuer {
        /// Letters, digits, - and _.
        id: Text, required;
        /// The iss of its JWTs, or a SPIFFE trust domain such as spiffe://example.org.
        issuer: Text, required;
        /// Its keys, as a JWK set.
        jwks: KeyText;
        /// The URL of its keys. By default, its discovery document says.
        jwks_uri: Text;
        /// The Envoy cluster that reaches it.
        cluster: Text;
        /// Other clusters, by host.
        clusters: Map<Text>;
        /// Sent with each call through cluster.
        headers: Map<Text>;
        /// A template over its claims, for the users that it names.
        subject: Templated;
        /// Which of its JWTs meet require_mfa.
        counts_as_mfa: CountsAsMfa;
        /// How far its clock may be from ours.
        clock_skew: Leeway = "60s";
        /// How long to wait for its replies.
        timeout: Lifetime = "5s";
    }

    /// An entry of an application's `federated_credentials`.
    FederatedCredential {
        /// The id of a trusted issuer.
        issuer: Text, required;
        /// The JWT's sub.
        subject: Text;
        /// Claims that the JWT must have, with the values allowed.
        required_claims: Map<Templated>;
        /// The JWT's aud. By default, the provider's issuer.
        audience: Text;
    }

    /// An application's `token_exchange`.
    TokenExchange {
        /// It may exchange tokens that have one of these audiences.
        from_audiences: List<Text>;
        /// Scopes that the result may have though the original did not.
        added_scopes: List<Text>;
    }
}
