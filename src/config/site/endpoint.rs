//! The provider's endpoints: their default paths, and what kind of request each takes.

use crate::base::http::Method;
use crate::config::schema::{Text, settings};

settings! {
    /// Paths under the issuer's.
    EndpointSettings {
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
}

/// One of the things that the provider answers. `Site` knows its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Discovery,
    Jwks,
    Authorize,
    Token,
    Userinfo,
    Introspect,
    Revoke,
    Logout,
    Par,
    DeviceAuthorization,
    Device,
    Login,
    Callback,
    Register,
    RevokeUser,
    Account,
    /// Where an upstream posts its logout tokens.
    UpstreamLogout,
    /// Where an upstream sends the browser back to after its own logout.
    LoggedOut,
}

impl Endpoint {
    /// Its name in metrics and in the log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Discovery => "discovery",
            Self::Jwks => "jwks",
            Self::Authorize => "authorize",
            Self::Token => "token",
            Self::Userinfo => "userinfo",
            Self::Introspect => "introspect",
            Self::Revoke => "revoke",
            Self::Logout => "logout",
            Self::Par => "par",
            Self::DeviceAuthorization => "device_authorization",
            Self::Device => "device",
            Self::Login => "login",
            Self::Callback => "callback",
            Self::Register => "register",
            Self::Account => "account",
            Self::RevokeUser => "revoke_user",
            Self::UpstreamLogout => "upstream_logout",
            Self::LoggedOut => "logged_out",
        }
    }

    /// The methods that it takes, and the same as the value of an `Allow` header.
    pub fn methods(self) -> (&'static [Method], &'static str) {
        use Method::{Get, Head, Post};
        match self {
            Self::Discovery | Self::Jwks => (&[Get, Head], "GET, HEAD"),
            Self::Callback | Self::LoggedOut => (&[Get, Head], "GET, HEAD"),
            Self::Authorize
            | Self::Login
            | Self::Logout
            | Self::Device
            | Self::Account
            | Self::Userinfo => (&[Get, Post, Head], "GET, POST, HEAD"),
            Self::Token
            | Self::Introspect
            | Self::Revoke
            | Self::Par
            | Self::Register
            | Self::RevokeUser
            | Self::UpstreamLogout
            | Self::DeviceAuthorization => (&[Post], "POST"),
        }
    }

    /// Whether people come here, rather than programs.
    pub fn is_page(self) -> bool {
        matches!(
            self,
            Self::Authorize
                | Self::Login
                | Self::Callback
                | Self::LoggedOut
                | Self::Account
                | Self::Logout
                | Self::Device
        )
    }

    /// Whether the answer is the same for everyone, and so needs no header read.
    pub fn is_public(self) -> bool {
        matches!(self, Self::Discovery | Self::Jwks)
    }

    /// Whether the filter must wait for the body of such a request.
    pub fn reads_body(self, method: Method) -> bool {
        method == Method::Post && self.methods().0.contains(&method)
    }
}
