//! The settings of clients: of those that are listed, and of those that register themselves.

use crate::config::issuers::{FederatedCredentialSettings, TokenExchangeSettings};
use crate::config::schema::{
    Flag, KeyText, Lifetime, List, Map, Named, OneOf, Templated, Text, choices, settings,
};

settings! {
    /// An entry of `rps`.
    RpSettings + policy: PolicySettings + inherited: InheritedSettings {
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
        federated_credentials: List<FederatedCredentialSettings>;
        /// Which access tokens it may exchange.
        token_exchange: TokenExchangeSettings;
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
    PolicySettings {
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
        authorization: AuthorizationSettings;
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
    AuthorizationSettings {
        /// Decides, on every authorization. Required, unless the application has required_claims.
        pipe_id: Text;
        /// Where a refused user goes.
        fail_location: Text;
        /// Where a refused user goes, by the pipe's message.
        failed_redirect: List<FailedRedirectSettings>;
    }

    /// An entry of `failed_redirect`.
    FailedRedirectSettings {
        /// A regular expression for the whole message.
        pattern: Text, required;
        /// Where the user goes if it matches.
        target: Text, required;
    }

    /// What may be set on the provider, and again on an application.
    InheritedSettings {
        /// JWTs in place of opaque access tokens.
        use_jwt_access_tokens: Flag = "false";
        /// Issue refresh tokens.
        enable_refresh_token: Flag = "false";
        /// Run the pipes and required_claims again at each refresh.
        authorize_on_refresh: Flag = "false";
        /// Users need a second factor.
        require_mfa: Flag = "false";
        /// Lifetimes.
        ttl: TtlSettings;
        /// Where the standard claims of the granted scopes are added.
        standard_claims: List<OneOf<ClaimsTarget>>;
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
    TtlSettings {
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
}

choices! {
    /// A way of getting tokens at the token endpoint (RFC 6749 §1.3).
    GrantType {
        AuthorizationCode = "authorization_code",
        RefreshToken = "refresh_token",
        ClientCredentials = "client_credentials",
        DeviceCode = "urn:ietf:params:oauth:grant-type:device_code",
        TokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange",
        JwtBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer",
    }

    /// How a client proves who it is (OpenID Connect Core §9, RFC 8705 §2.1.1).
    AuthMethod {
        SecretBasic = "client_secret_basic",
        SecretPost = "client_secret_post",
        PrivateKeyJwt = "private_key_jwt",
        Tls = "tls_client_auth",
        None = "none",
    }

    /// Where an application runs.
    ApplicationType {
        Web = "web",
        /// On the user's device, where it listens on whichever port is free (RFC 8252 §7.3).
        Native = "native",
    }

    /// Where the standard claims can be added.
    ClaimsTarget {
        IdToken = "id_token",
        Userinfo = "userinfo",
    }
}

impl GrantType {
    /// As on the wire.
    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).copied().unwrap_or_default()
    }

    /// For metrics and audit events.
    pub fn short_name(self) -> &'static str {
        match self {
            Self::TokenExchange => "token_exchange",
            Self::JwtBearer => "jwt_bearer",
            _ => self.name().rsplit(':').next().unwrap_or_default(),
        }
    }

    /// Whether it starts from a token or a JWT about a user, and gives an access token alone.
    pub fn is_delegation(self) -> bool {
        matches!(self, Self::TokenExchange | Self::JwtBearer)
    }

    /// Whether it begins with a user in a browser.
    pub fn signs_users_in(self) -> bool {
        matches!(self, Self::AuthorizationCode | Self::DeviceCode)
    }
}

impl AuthMethod {
    /// As on the wire.
    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).copied().unwrap_or_default()
    }
}
