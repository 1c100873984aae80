//! Every setting: its name, type, default and description. `declare` says what comes of these.

use super::choices::{ApplicationType, AuthMethod, ClaimsPlace, GrantType, SecretMethod};
use super::declare::{settings, variants};
pub use super::guard_settings::{Guard, Needs, Rule};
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
        /// Applications and APIs to protect.
        guards: List<Guard>;
        /// HTTP services, by name.
        pipes: Map<Pipe>;
        /// Ways to sign in.
        authenticators: List<Authenticator>;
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

    /// What may be set on the provider, and again on an application.
    Inherited {
        /// JWTs in place of opaque access tokens.
        use_jwt_access_tokens: Flag = "false";
        /// Issue refresh tokens.
        enable_refresh_token: Flag = "false";
        /// Lifetimes.
        ttl: Ttl;
        /// Where the standard claims of the granted scopes are added.
        standard_claims: List<OneOf<ClaimsPlace>>;
        /// Claims of ID tokens, with templates.
        id_token_claims: Map<Templated>;
        /// Claims of access tokens, with templates.
        access_token_claims: Map<Templated>;
        /// What userinfo returns, with templates.
        userinfo_claims: Map<Templated>;
        /// JOSE header parameters of ID tokens.
        id_token_headers: Map<Templated>;
        /// JOSE header parameters of JWT access tokens.
        access_token_headers: Map<Templated>;
    }

    /// Lifetimes.
    Ttl {
        /// Of an authorization code.
        code: Lifetime = "60s";
        /// Of an access token.
        access_token: Lifetime = "5m";
        /// Of an ID token.
        id_token: Lifetime = "5m";
        /// Of a grant's refresh tokens, counted from its first.
        refresh_token: Lifetime = "30d";
        /// How old a sign-in may be and still give single sign-on.
        session: Lifetime = "8h";
        /// How long a pushed request waits for the browser.
        pushed_request: Lifetime = "60s";
        /// How long a device waits for its user.
        device_code: Lifetime = "10m";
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

    /// An entry of `rps`.
    Rp + inherited: Inherited {
        /// The application's unique name.
        client_id: Text, required;
        /// The name that users see.
        client_name: Text;
        /// Plain, or as `sha256:<hex>`.
        client_secret: List<Text>;
        /// A PKCE verifier does not stand in for the secret.
        require_client_authentication: Flag = "false";
        /// Every authorization needs a challenge.
        require_pkce: Flag = "false";
        /// Allowed redirect URIs.
        redirect_uri: List<Text>;
        /// native allows any loopback port.
        application_type: OneOf<ApplicationType> = "web";
        /// More origins for CORS.
        allowed_origins: List<Text>;
        /// The grants that it may use.
        grant_types: List<OneOf<GrantType>>;
        /// What it may be granted.
        scopes: List<Text>;
        /// The audiences that it may ask for.
        resources: List<Text>;
        /// Tags that select authenticators and reach pipes.
        app_tag: List<Text>;
        /// Runs after authentication.
        pipe_id: Text;
        /// Who may use it.
        authorization: Authorization;
        /// Claims that a user must have in the global state, with the values allowed.
        required_claims: Map<Templated>;
        /// Send a failed sign-in to the application.
        redirect_on_error: Flag = "false";
        /// A refresh does not replace the refresh token.
        reuse_refresh_token: Flag = "false";
        /// Produces userinfo for JWT access tokens.
        userinfo_pipe_id: Text;
        /// Is sent each new refresh token.
        refresh_token_persist_pipe_id: Text;
        /// Resolves presented refresh tokens.
        refresh_token_resolve_pipe_id: Text;
        /// Is told of revoked refresh tokens.
        refresh_token_revoke_pipe_id: Text;
        /// Decides the client_credentials grant.
        client_credentials_pipe_id: Text;
        /// May introspect other clients' tokens.
        allow_introspection: Flag = "false";
        /// Allowed targets after logout.
        post_logout_redirect_uris: List<Text>;
        /// Loaded in a frame at logout.
        frontchannel_logout_uri: Text;
        /// Is posted a logout token.
        backchannel_logout_uri: Text;
        /// A JWK set, for private_key_jwt.
        jwks: KeyText;
        /// The URL of a JWK set, for private_key_jwt.
        jwks_uri: Text;
        /// The client certificate's first URI name.
        tls_client_auth_san_uri: Text;
        /// The client certificate's first DNS name.
        tls_client_auth_san_dns: Text;
        /// The client certificate's subject.
        tls_client_auth_subject_dn: Text;
        /// The one method allowed.
        token_endpoint_auth_method: OneOf<AuthMethod>;
        /// Bind tokens to the client certificate.
        tls_client_certificate_bound_access_tokens: Flag = "false";
        /// Require DPoP.
        dpop_bound_access_tokens: Flag = "false";
        /// Require PAR.
        require_pushed_authorization_requests: Flag = "false";
        /// The Envoy cluster for calls to it.
        cluster: Text;
        /// Other clusters, by host.
        clusters: Map<Text>;
    }

    /// An application's `authorization`.
    Authorization {
        /// Decides, on every authorization. Required, unless the application has required_claims.
        pipe_id: Text;
        /// Where a refused user goes.
        fail_location: Text;
        /// Where a refused user goes, by the pipe's message.
        failed_redirect: List<FailedRedirect>;
    }

    /// An entry of `failed_redirect`.
    FailedRedirect {
        /// A regular expression for the whole message.
        pattern: Text, required;
        /// Where the user goes if it matches.
        target: Text, required;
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
        /// The logout endpoint.
        logout: Text = "/logout";
        /// Where authorization requests are pushed.
        par: Text = "/par";
        /// Where a device asks for its codes.
        device_authorization: Text = "/device_authorization";
        /// Where a user enters a device's code.
        device: Text = "/device";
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
