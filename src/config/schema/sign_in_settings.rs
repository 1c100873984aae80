//! The settings of the ways to sign in.

use super::choices::{FactorType, SecretMethod};
use super::declare::{settings, variants};
use super::node::Node;
use super::shape::{Field, Shape, TAG, Variant};
use super::types::{Count, Flag, Leeway, Lifetime, List, Map, OneOf, Setting, Templated, Text};

settings! {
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

    /// What this provider is at an upstream, of either type.
    UpstreamClient {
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
        /// A template over the upstream's claims.
        subject: Templated;
        /// Claims that the upstream must give, with the values allowed.
        required_claims: Map<Templated>;
        /// More parameters for the upstream.
        authorization_parameters: Map<Text>;
        /// How long to wait for its replies.
        timeout: Lifetime = "5s";
    }

    /// An authenticator of `type: oidc`.
    Oidc + common: AnyAuthenticator + client: UpstreamClient {
        /// The upstream provider.
        issuer: Text, required;
        /// What to ask it for.
        scopes: List<Text> = "openid profile email";
        /// A logout here goes on to the upstream's.
        logout: Flag = "false";
        /// Also read the upstream's userinfo.
        userinfo: Flag = "false";
        /// Which of its sign-ins meet require_mfa.
        counts_as_mfa: CountsAsMfa;
        /// How far its clock may be from ours.
        clock_skew: Leeway = "60s";
    }

    /// An authenticator of `type: oauth2`.
    OAuth2 + common: AnyAuthenticator + client: UpstreamClient {
        /// Where the browser is sent.
        authorization_endpoint: Text, required;
        /// Where the code is redeemed.
        token_endpoint: Text, required;
        /// Says who the user is.
        userinfo_endpoint: Text, required;
        /// What to ask it for.
        scopes: List<Text>;
        /// More documents to read with the user's token, by name.
        lookups: Map<Text>;
    }

    /// An authenticator of `type: passkey`.
    Passkey + common: AnyAuthenticator {
        /// The authenticators whose users may use it. By default, those of type password.
        users_of: List<Text>;
    }

    /// The values with which another issuer says that it has checked a second factor.
    CountsAsMfa {
        /// Values of its amr claim, of which one is enough.
        amr: List<Text>;
        /// Values of its acr claim.
        acr: List<Text>;
    }

    /// Passkeys and one-time codes.
    Factors {
        /// Lists, saves and deletes a user's factors.
        pipe_id: Text, required;
        /// 32 characters or more each. The first encrypts; all decrypt.
        encryption_secrets: List<Text>, required;
        /// What users may enrol. By default, both.
        types: List<OneOf<FactorType>>;
        /// The acr of a sign-in with a second factor.
        acr: Text = "mfa";
        /// How old a sign-in may be for its user to change their factors.
        recent_sign_in: Lifetime = "10m";
    }

    /// An authenticator of `type: envoy`.
    EnvoyIdentity + common: AnyAuthenticator {
        /// A property path, or its segments.
        subject: List<Text>, required;
        /// Property paths, by their name in the global state.
        properties: Map<List<Text>>;
    }
}

variants! {
    /// An entry of `authenticators`.
    Authenticator {
        /// The provider's own form, checked by a pipe.
        password: Password;
        /// An upstream OpenID Provider.
        oidc: Oidc;
        /// An upstream that speaks only OAuth 2, such as GitHub.
        oauth2: OAuth2;
        /// A passkey, with no password.
        passkey: Passkey;
        /// An identity that Envoy has verified.
        envoy: EnvoyIdentity;
    }
}
