//! The settings that name one of a few things.

use super::types::Named;

macro_rules! choices {
    ($($(#[$meta:meta])* $name:ident {$($(#[$doc:meta])* $variant:ident = $text:literal,)*})*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant,)*
        }

        impl Named for $name {
            const NAMES: &[&str] = &[$($text,)*];

            fn parse(name: &str) -> Option<Self> {
                match name {
                    $($text => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    )*};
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

    /// How this provider sends its own secret to an upstream.
    SecretMethod {
        Basic = "client_secret_basic",
        Post = "client_secret_post",
    }

    /// A kind of second factor.
    FactorType {
        Passkey = "passkey",
        Totp = "totp",
    }

    /// Where an application runs.
    ApplicationType {
        Web = "web",
        /// On the user's device, where it listens on whichever port is free (RFC 8252 §7.3).
        Native = "native",
    }

    /// What a guard's upstream gets in the `Authorization` header.
    ForwardToken {
        /// No access token.
        None = "none",
        /// Whatever the client sent.
        Original = "original",
        /// A JWT of the claims, which the provider signs.
        Jwt = "jwt",
    }

    /// Where the standard claims can be added.
    ClaimsPlace {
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
