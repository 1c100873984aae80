//! The grants that an application may use.

use super::node::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    DeviceCode,
}

impl GrantType {
    const ALL: [Self; 4] =
        [Self::AuthorizationCode, Self::RefreshToken, Self::ClientCredentials, Self::DeviceCode];
    pub const NAMES: [&str; 4] = [
        "authorization_code",
        "refresh_token",
        "client_credentials",
        "urn:ietf:params:oauth:grant-type:device_code",
    ];

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|grant| grant.name() == name)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).copied().unwrap_or_default()
    }

    /// For metrics and audit events.
    pub fn short_name(self) -> &'static str {
        self.name().rsplit(':').next().unwrap_or_default()
    }

    pub fn signs_users_in(self) -> bool {
        matches!(self, Self::AuthorizationCode | Self::DeviceCode)
    }

    /// Those that `rp` lists, or else those that its other settings imply.
    pub(super) fn read(rp: &Node, refresh_enabled: bool) -> Vec<Self> {
        let listed = rp.get("grant_types");
        if listed.is_written() {
            return listed.items().filter_map(|name| Self::parse(name.str()?)).collect();
        }
        let has = |setting| rp.get(setting).is_written();
        let implied = |grant: &Self| match grant {
            Self::AuthorizationCode => has("redirect_uri"),
            Self::RefreshToken => {
                refresh_enabled
                    || has("refresh_token_persist_pipe_id")
                    || has("refresh_token_resolve_pipe_id")
            }
            Self::ClientCredentials => has("client_credentials_pipe_id"),
            Self::DeviceCode => false,
        };
        Self::ALL.into_iter().filter(implied).collect()
    }
}
