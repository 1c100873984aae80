//! Every setting: its name, type, default and description. `declare` says what comes of these.

pub use super::client_settings::{
    ClientDefaults, FailedRedirect, Inherited, Policy, Registration, Rp, Ttl,
};

use super::declare::{settings, variants};
use super::node::Node;
use super::shape::{Field, Shape, TAG, Variant};
use super::texts::TextSettings;
use super::types::{Count, Flag, KeyText, Leeway, Lifetime, List, Map, OneOf, Setting, Size, Text};
use crate::base::jose::Alg;

pub use super::guard_settings::{Guard, Needs, Rule};
pub use super::issuer_settings::{FederatedCredential, TrustedIssuer};
pub use super::sign_in_settings::{
    AnyAuthenticator, Authenticator, CountsAsMfa, Factors, OAuth2, Oidc, UpstreamClient,
};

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
        /// Passkeys and one-time codes.
        factors: Factors;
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
        /// Where users manage their factors.
        account: Text = "/account";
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
