//! The settings of clients: those that are listed, and those that register themselves.

use super::choices::{ApplicationType, AuthMethod, ClaimsPlace, GrantType};
use super::declare::settings;
use super::issuer_settings::{FederatedCredential, TokenExchange};
use super::node::Node;
use super::shape::{Field, Shape};
use super::types::{Flag, KeyText, Lifetime, List, Map, OneOf, Setting, Templated, Text};

settings! {
    /// What may be set on the provider, and again on an application.
    Inherited {
        /// JWTs in place of opaque access tokens.
        use_jwt_access_tokens: Flag = "false";
        /// Issue refresh tokens.
        enable_refresh_token: Flag = "false";
        /// Run the pipes and required_claims again at each refresh.
        authorize_on_refresh: Flag = "false";
        /// Users need a second factor.
        require_mfa: Flag = "false";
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
        /// How long a session may go unused. By default, for all of its life.
        session_idle: Lifetime;
        /// How long a pushed request waits for the browser.
        pushed_request: Lifetime = "60s";
        /// How long a device waits for its user.
        device_code: Lifetime = "10m";
    }

    /// An entry of `rps`.
    Rp + policy: Policy + inherited: Inherited {
        /// The application's unique name.
        client_id: Text, required;
        /// The name that users see.
        client_name: Text;
        /// Plain, or as `sha256:<hex>`.
        client_secret: List<Text>;
        /// A PKCE verifier does not stand in for the secret.
        require_client_authentication: Flag = "false";
        /// Allowed redirect URIs.
        redirect_uri: List<Text>;
        /// native allows any loopback port.
        application_type: OneOf<ApplicationType> = "web";
        /// More origins for CORS.
        allowed_origins: List<Text>;
        /// Decides the client_credentials grant.
        client_credentials_pipe_id: Text;
        /// May introspect other clients' tokens.
        allow_introspection: Flag = "false";
        /// May cut users off, at /revoke_user.
        allow_user_revocation: Flag = "false";
        /// JWTs of its platform that stand in for a secret.
        federated_credentials: List<FederatedCredential>;
        /// Which access tokens it may exchange.
        token_exchange: TokenExchange;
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
        /// The Envoy cluster for calls to it.
        cluster: Text;
        /// Other clusters, by host.
        clusters: Map<Text>;
    }

    /// What a client may do and who may use it, whether it is listed or has registered itself.
    Policy {
        /// Every authorization needs a challenge.
        require_pkce: Flag = "false";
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
        /// Require DPoP.
        dpop_bound_access_tokens: Flag = "false";
        /// Require PAR.
        require_pushed_authorization_requests: Flag = "false";
        /// The trusted issuers whose JWTs about users it may present.
        accepted_issuers: List<Text>;
        /// Ask each user before it is given access.
        require_consent: Flag = "false";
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

    /// Clients that register themselves.
    Registration {
        /// Offer dynamic registration (RFC 7591).
        dynamic: Flag = "false";
        /// The hosts whose metadata documents are read, each with its Envoy cluster.
        metadata_hosts: Map<Text>;
        /// Regular expressions, of which a redirect URI must match one.
        redirect_uri_patterns: List<Text>;
        /// Regular expressions that no redirect URI may match.
        blocked_redirect_uri_patterns: List<Text>;
        /// Clients that are shut out.
        blocked_client_ids: List<Text>;
        /// If there are any, dynamic registration needs one. Plain, or as `sha256:<hex>`.
        initial_access_tokens: List<Text>;
        /// The settings of every such client.
        defaults: ClientDefaults;
    }

    /// The `defaults` of `registration`.
    ClientDefaults + policy: Policy + inherited: Inherited {}
}
