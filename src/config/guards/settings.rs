//! The settings of guards.

use crate::config::schema::{
    Flag, Leeway, List, Map, OneOf, Size, Templated, Text, choices, settings,
};

settings! {
    /// An entry of `guards`.
    GuardSettings + requirements: RequirementSettings {
        /// host, host:port, *.example.com or "*".
        hosts: List<Text>, required;
        /// It guards this path and all under it.
        path: Text = "/";
        /// Its name in metrics and audit events. By default, its first host and its path.
        name: Text;
        /// The application that browsers sign in as.
        client_id: Text;
        /// The audience that access tokens must have.
        resource: Text;
        /// The first whose path and methods match applies.
        rules: List<RuleSettings>;
        /// Set for the upstream, with templates over the claims.
        headers: Map<Templated>;
        /// What the upstream gets as Authorization.
        forward_token: OneOf<ForwardToken> = "none";
        /// The most that its headers and its JWT may add to a request.
        max_identity_size: Size = "16KiB";
        /// Let CORS preflights through, with no identity.
        allow_preflight: Flag = "false";
        /// On etcd, how long a check of the store may be reused.
        max_staleness: Leeway = "1s";
    }

    /// An entry of a guard's `rules`.
    RuleSettings + requirements: RequirementSettings {
        /// It applies to this path and all under it. By default, the guard's.
        path: Text;
        /// It applies to these methods. By default, to all.
        methods: List<Text>;
        /// No identity is needed.
        public: Flag = "false";
    }

    /// What a guard or a rule asks of an identity.
    RequirementSettings {
        /// Claims that it must have, with the values allowed.
        required_claims: Map<Templated>;
        /// Scopes that it must have, all of them.
        scopes: List<Text>;
        /// Its user must have signed in with a second factor.
        require_mfa: Flag = "false";
    }
}

choices! {
    /// What a guard's upstream gets in the `Authorization` header.
    ForwardToken {
        /// No access token.
        None = "none",
        /// Whatever the client sent.
        Original = "original",
        /// A JWT of the claims, which the provider signs.
        Jwt = "jwt",
    }
}
