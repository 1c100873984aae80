//! Every setting: its name, type, default and description. `declare` says what comes of these.

use super::choices::SecretMethod;
pub use super::client_settings::{
    ClientDefaults, FailedRedirect, Inherited, Policy, Registration, Rp, Ttl,
};
use super::declare::{settings, variants};
pub use super::guard_settings::{Guard, Needs, Rule};
pub use super::issuer_settings::{FederatedCredential, TrustedIssuer};
use super::node::Node;
use super::shape::{Field, Shape, TAG, Variant};
use super::texts::TextSettings;
use super::types::{
    Count, Flag, KeyText, Leeway, Lifetime, List, Map, OneOf, Setting, Size, Templated, Text,
};
use crate::base::jose::Alg;

settings! {
    /// The whole document, for the second filter of a pair.
    Hold {
        /// Makes this instance the second filter of a pair.
        hold_filter: Flag, required;
    }

    /// The whole document, for a provider.
    Provider + inherited: Inherited {
        /// The provider's https URL.
        issuer: Text, required;
        /// Signing keys.
        keys: List<SigningKey>, required;
        /// 32 characters or more each. The first seals; all open.
        sealing_secrets: List<Text>, required;
        /// Applications.
        rps: List<Rp>;
        /// Lets clients that are not listed register themselves.
        registration: Registration;
        /// Applications and APIs to protect.
        guards: List<Guard>;
        /// HTTP services, by name.
        pipes: Map<Pipe>;
        /// Ways to sign in.
        authenticators: List<Authenticator>;
        /// Platforms and providers whose JWTs clients may present.
        trusted_issuers: List<TrustedIssuer>;
        /// Authorities to answer on, or "*". By default, the issuer's host.
        hosts: List<Text>;
        /// More TLS server names on which a client certificate counts.
        tls_server_names: List<Text>;
        /// Paths under the issuer's.
        endpoints: Endpoints;
        /// How long a rotated refresh token may be retried.
        refresh_reuse_grace: Leeway = "10s";
        /// The least time between a device's polls.
        device_poll_interval: Lifetime = "5s";
        /// Where state is kept. By default, in this Envoy's memory.
        store: Store;
        /// Limits on guessing.
        throttle: Throttle;
        /// The look and language of the pages.
        branding: Branding;
        /// How many proxies are in front of Envoy.
        trusted_proxy_hops: Count<0> = "0";
        /// The first part of metric names.
        stat_prefix: Text = "oidc";
        /// The next filter is this module as {"hold_filter": true}.
        use_hold_filter: Flag = "false";
    }

    /// An entry of `keys`.
    SigningKey {
        /// PEM or a JWK: RSA, P-256 or Ed25519.
        private_key: KeyText, required;
        /// By default, the JWK's, or else the RFC 7638 thumbprint.
        kid: Text;
        /// By default, the usual one for the key's type.
        alg: OneOf<Alg>;
        /// Publish the key, but sign nothing with it.
        publish_only: Flag = "false";
    }

    /// How a service is reached.
    Service {
        /// The Envoy cluster.
        cluster: Text, required;
        /// The Host header. By default, it is made from the cluster's name.
        authority: Text;
    }

    /// An entry of `pipes`.
    Pipe + service: Service {
        /// The path to post to.
        path: Text, required;
        /// How long to wait for its reply.
        timeout: Lifetime = "5s";
        /// Sent with each call.
        headers: Map<Text>;
    }

    /// What every authenticator has.
    AnyAuthenticator {
        /// Letters, digits, - and _.
        id: Text, required;
        /// Its name on the page where users choose.
        label: Text;
        /// The acr claim.
        acr: Text;
        /// The amr claim.
        amr: List<Text>;
        /// Offer it only to applications that share a tag.
        app_tag: List<Text>;
        /// Goes before each subject.
        subject_prefix: Text;
    }

    /// An authenticator of `type: password`.
    Password + common: AnyAuthenticator {
        /// Checks the user name and password.
        pipe_id: Text, required;
        /// Wrong passwords before the sign-in fails.
        max_attempts: Count<1> = "5";
    }

    /// An authenticator of `type: oidc`.
    Oidc + common: AnyAuthenticator {
        /// The upstream provider.
        issuer: Text, required;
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
        /// What to ask it for.
        scopes: List<Text> = "openid profile email";
        /// A logout here goes on to the upstream's.
        logout: Flag = "false";
        /// Also read the upstream's userinfo.
        userinfo: Flag = "false";
        /// A template over the upstream's claims.
        subject: Templated;
        /// Claims that the upstream must give, with the values allowed.
        required_claims: Map<Templated>;
        /// More parameters for the upstream.
        authorization_parameters: Map<Text>;
        /// How far its clock may be from ours.
        clock_skew: Leeway = "60s";
        /// How long to wait for its replies.
        timeout: Lifetime = "5s";
    }

    /// An authenticator of `type: envoy`.
    EnvoyIdentity + common: AnyAuthenticator {
        /// A property path, or its segments.
        subject: List<Text>, required;
        /// Property paths, by their name in the global state.
        properties: Map<List<Text>>;
    }

    /// Paths under the issuer's.
    Endpoints {
        /// The public keys.
        jwks: Text = "/jwks";
        /// The authorization endpoint.
        authorize: Text = "/authorize";
        /// The token endpoint.
        token: Text = "/token";
        /// The userinfo endpoint.
        userinfo: Text = "/userinfo";
        /// The introspection endpoint.
        introspect: Text = "/introspect";
        /// The revocation endpoint.
        revoke: Text = "/revoke";
        /// Where an operator cuts a user off.
        revoke_user: Text = "/revoke_user";
        /// The logout endpoint.
        logout: Text = "/logout";
        /// Where authorization requests are pushed.
        par: Text = "/par";
        /// Where a device asks for its codes.
        device_authorization: Text = "/device_authorization";
        /// Where a user enters a device's code.
        device: Text = "/device";
        /// Where clients register themselves.
        register: Text = "/register";
        /// Where the sign-in pages post to.
        login: Text = "/login";
    }

    /// A store of `type: embedded`.
    Embedded {
        /// How much it may hold.
        max_bytes: Size = "256MiB";
    }

    /// A store of `type: etcd`.
    Etcd + service: Service {
        /// The start of every key.
        prefix: Text = "/oidc/";
        /// For etcd's user authentication.
        username: Text;
        /// For etcd's user authentication.
        password: Text;
        /// For each try.
        timeout: Lifetime = "2s";
    }

    /// Limits on guessing.
    Throttle {
        /// Passwords for one user name.
        user: GuessLimit;
        /// Passwords from one address.
        address: AddressLimit;
        /// Device codes from one address.
        user_code: GuessLimit;
    }

    /// A limit on one person's guesses.
    GuessLimit {
        /// Wrong guesses allowed at once.
        attempts: Count<1> = "10";
        /// The time in which they all come back.
        period: Lifetime = "10m";
    }

    /// A limit on the guesses of an address, which a whole office may share.
    AddressLimit {
        /// Wrong guesses allowed at once.
        attempts: Count<1> = "100";
        /// The time in which they all come back.
        period: Lifetime = "5m";
    }

    /// The look and language of the pages.
    Branding {
        /// The organisation's name. By default, the issuer's host.
        name: Text;
        /// A data:image URI, an https URL or a path.
        logo: Text;
        /// The accent colour, as #rrggbb.
        color: Text = "#2f5bd8";
        /// Used when no language matches.
        default_language: Text = "en";
        /// Texts, by language.
        texts: Map<TextSettings>;
    }
}

variants! {
    /// An entry of `authenticators`.
    Authenticator {
        /// The provider's own form, checked by a pipe.
        password: Password;
        /// An upstream OpenID Provider.
        oidc: Oidc;
        /// An identity that Envoy has verified.
        envoy: EnvoyIdentity;
    }

    /// The `store`.
    Store {
        /// In this Envoy's memory.
        embedded: Embedded;
        /// In etcd, shared by replicas.
        etcd: Etcd;
    }
}

impl<'a> Node<'a, Store> {
    /// The embedded store's settings, which are all at their defaults where there is no `store`.
    pub fn or_embedded(&self) -> Node<'a, Embedded> {
        self.embedded().unwrap_or_else(|| self.cast())
    }
}
