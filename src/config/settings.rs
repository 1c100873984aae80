//! Every setting, with its type. Validation and the JSON Schema both come from this table.

use super::shape::{Field, Shape, optional, required};
use super::{AuthMethod, GrantType, texts};
use crate::jose::Alg;
use Shape::{Choice, Count, Flag, Key, List, Map, Object, Size, Tagged, Templates, Text};

const TEXTS: Shape = List(&Text);
const CLAIMS: Shape = Map(&Templates);
const LIFETIME: Shape = Shape::Duration { zero: false };
const LEEWAY: Shape = Shape::Duration { zero: true };

pub const HOLD: Shape =
    Object(&[&[required("hold_filter", Flag, "Makes this instance the second filter of a pair.")]]);

pub const PROVIDER: Shape = Object(&[PROVIDER_FIELDS, INHERITED]);

#[rustfmt::skip]
const PROVIDER_FIELDS: &[Field] = &[
    required("issuer", Text, "The provider's https URL."),
    required("keys", List(&Object(&[KEY])), "Signing keys."),
    required("sealing_secrets", TEXTS, "32 characters or more each. The first seals; all open."),
    optional("rps", List(&Object(&[RP, CLUSTERS, INHERITED])), "Applications."),
    optional("pipes", Map(&Object(&[PIPE])), "HTTP services, by name."),
    optional("authenticators", List(&AUTHENTICATOR), "Ways to sign in."),
    optional("hosts", TEXTS, "Authorities to answer on, or \"*\"."),
    optional("tls_server_names", TEXTS, "More TLS server names on which a client certificate counts."),
    optional("endpoints", Object(&[ENDPOINTS]), "Paths under the issuer's."),
    optional("refresh_reuse_grace", LEEWAY, "How long a rotated refresh token may be retried."),
    optional("device_poll_interval", LIFETIME, "The least time between a device's polls."),
    optional("store", STORE, "Where state is kept."),
    optional("throttle", Object(&[THROTTLE]), "Limits on guessing."),
    optional("branding", Object(&[BRANDING]), "The look and language of the pages."),
    optional("trusted_proxy_hops", Count { min: 0 }, "How many proxies are in front of Envoy."),
    optional("stat_prefix", Text, "The first part of metric names."),
    optional("use_hold_filter", Flag, "The next filter is this module as {\"hold_filter\": true}."),
];

#[rustfmt::skip]
const INHERITED: &[Field] = &[
    optional("use_jwt_access_tokens", Flag, "JWTs in place of opaque access tokens."),
    optional("enable_refresh_token", Flag, "Issue refresh tokens."),
    optional("ttl", Object(&[TTL]), "Lifetimes."),
    optional("standard_claims", List(&Choice(&["id_token", "userinfo"])), "Where the standard claims of the granted scopes are added."),
    optional("id_token_claims", CLAIMS, "Claims of ID tokens, with templates."),
    optional("access_token_claims", CLAIMS, "Claims of access tokens, with templates."),
    optional("userinfo_claims", CLAIMS, "What userinfo returns, with templates."),
    optional("id_token_headers", CLAIMS, "JOSE header parameters of ID tokens."),
    optional("access_token_headers", CLAIMS, "JOSE header parameters of JWT access tokens."),
];

const TTL: &[Field] = &[
    optional("code", LIFETIME, "Default 60s."),
    optional("access_token", LIFETIME, "Default 5m."),
    optional("id_token", LIFETIME, "Default 5m."),
    optional("refresh_token", LIFETIME, "Default 30d."),
    optional("session", LIFETIME, "Default 8h."),
    optional("pushed_request", LIFETIME, "Default 60s."),
    optional("device_code", LIFETIME, "Default 10m."),
];

#[rustfmt::skip]
const KEY: &[Field] = &[
    required("private_key", Key, "PEM or a JWK: RSA, P-256 or Ed25519."),
    optional("kid", Text, "Default: the RFC 7638 thumbprint."),
    optional("alg", Choice(&Alg::NAMES), "Default: by the key's type."),
    optional("publish_only", Flag, "Publish the key, but sign nothing with it."),
];

#[rustfmt::skip]
const RP: &[Field] = &[
    required("client_id", Text, "The application's unique name."),
    optional("client_name", Text, "The name that users see."),
    optional("client_secret", TEXTS, "Plain, or as sha256:<hex>."),
    optional("require_client_authentication", Flag, "A PKCE verifier does not stand in for the secret."),
    optional("require_pkce", Flag, "Every authorization needs a challenge."),
    optional("redirect_uri", TEXTS, "Allowed redirect URIs."),
    optional("application_type", Choice(&["web", "native"]), "native allows any loopback port."),
    optional("allowed_origins", TEXTS, "More origins for CORS."),
    optional("grant_types", List(&Choice(&GrantType::NAMES)), "The grants that it may use."),
    optional("scopes", TEXTS, "What it may be granted."),
    optional("resources", TEXTS, "The audiences that it may ask for."),
    optional("app_tag", TEXTS, "Tags that select authenticators and reach pipes."),
    optional("pipe_id", Text, "Runs after authentication."),
    optional("authorization", Object(&[AUTHORIZATION]), "Who may use it."),
    optional("redirect_on_error", Flag, "Send a failed sign-in to the application."),
    optional("reuse_refresh_token", Flag, "A refresh does not replace the refresh token."),
    optional("userinfo_pipe_id", Text, "Produces userinfo for JWT access tokens."),
    optional("refresh_token_persist_pipe_id", Text, "Is sent each new refresh token."),
    optional("refresh_token_resolve_pipe_id", Text, "Resolves presented refresh tokens."),
    optional("refresh_token_revoke_pipe_id", Text, "Is told of revoked refresh tokens."),
    optional("client_credentials_pipe_id", Text, "Decides the client_credentials grant."),
    optional("allow_introspection", Flag, "May introspect other clients' tokens."),
    optional("post_logout_redirect_uris", TEXTS, "Allowed targets after logout."),
    optional("frontchannel_logout_uri", Text, "Loaded in a frame at logout."),
    optional("backchannel_logout_uri", Text, "Is posted a logout token."),
    optional("jwks", Key, "A JWK set, for private_key_jwt."),
    optional("jwks_uri", Text, "The URL of a JWK set, for private_key_jwt."),
    optional("tls_client_auth_san_uri", Text, "The client certificate's first URI name."),
    optional("tls_client_auth_san_dns", Text, "The client certificate's first DNS name."),
    optional("tls_client_auth_subject_dn", Text, "The client certificate's subject."),
    optional("token_endpoint_auth_method", Choice(&AuthMethod::NAMES), "The one method allowed."),
    optional("tls_client_certificate_bound_access_tokens", Flag, "Bind tokens to the client certificate."),
    optional("dpop_bound_access_tokens", Flag, "Require DPoP."),
    optional("require_pushed_authorization_requests", Flag, "Require PAR."),
    optional("cluster", Text, "The Envoy cluster for calls to it."),
];

#[rustfmt::skip]
const CLUSTERS: &[Field] = &[
    optional("clusters", Map(&Text), "Other clusters, by host."),
];

#[rustfmt::skip]
const AUTHORIZATION: &[Field] = &[
    required("pipe_id", Text, "Decides, on every authorization."),
    optional("fail_location", Text, "Where a refused user goes."),
    optional("failed_redirect", List(&Object(&[&[
        required("pattern", Text, "A regular expression for the whole message."),
        required("target", Text, "Where the user goes if it matches."),
    ]])), "Where a refused user goes, by the pipe's message."),
];

const PIPE: &[Field] = &[
    required("cluster", Text, "The Envoy cluster."),
    required("path", Text, "The path to post to."),
    optional("authority", Text, "The Host header."),
    optional("timeout", LIFETIME, "Default 5s."),
    optional("headers", Map(&Text), "Sent with each call."),
];

const AUTHENTICATOR: Shape = Tagged(&[
    ("password", Object(&[ANY_AUTHENTICATOR, PASSWORD])),
    ("oidc", Object(&[ANY_AUTHENTICATOR, OIDC, CLUSTERS])),
    ("envoy", Object(&[ANY_AUTHENTICATOR, ENVOY])),
]);

#[rustfmt::skip]
const ANY_AUTHENTICATOR: &[Field] = &[
    required("id", Text, "Letters, digits, - and _."),
    required("type", Text, "The kind of authenticator."),
    optional("label", Text, "Its name on the page where users choose."),
    optional("acr", Text, "The acr claim."),
    optional("amr", TEXTS, "The amr claim."),
    optional("app_tag", TEXTS, "Offer it only to applications that share a tag."),
    optional("subject_prefix", Text, "Goes before each subject."),
];

#[rustfmt::skip]
const PASSWORD: &[Field] = &[
    required("pipe_id", Text, "Checks the user name and password."),
    optional("max_attempts", Count { min: 1 }, "Wrong passwords before the sign-in fails."),
];

#[rustfmt::skip]
const OIDC: &[Field] = &[
    required("issuer", Text, "The upstream provider."),
    required("cluster", Text, "The Envoy cluster that reaches it."),
    required("client_id", Text, "This provider's name there."),
    optional("client_secret", Text, "This provider's secret there."),
    optional("token_endpoint_auth_method", Choice(&["client_secret_basic", "client_secret_post"]), "How the secret is sent."),
    optional("scopes", TEXTS, "Default: openid profile email."),
    optional("userinfo", Flag, "Also read the upstream's userinfo."),
    optional("subject", Templates, "A template over the upstream's claims."),
    optional("required_claims", CLAIMS, "Claims that the upstream must give, with the values allowed."),
    optional("authorization_parameters", Map(&Text), "More parameters for the upstream."),
    optional("clock_skew", LEEWAY, "Default 60s."),
    optional("timeout", LIFETIME, "Default 5s."),
];

#[rustfmt::skip]
const ENVOY: &[Field] = &[
    required("subject", TEXTS, "A property path, or its segments."),
    optional("properties", Map(&TEXTS), "Property paths, by their name in the global state."),
];

const ENDPOINTS: &[Field] = &[
    optional("jwks", Text, "Default /jwks."),
    optional("authorize", Text, "Default /authorize."),
    optional("token", Text, "Default /token."),
    optional("userinfo", Text, "Default /userinfo."),
    optional("introspect", Text, "Default /introspect."),
    optional("revoke", Text, "Default /revoke."),
    optional("logout", Text, "Default /logout."),
    optional("par", Text, "Default /par."),
    optional("device_authorization", Text, "Default /device_authorization."),
    optional("device", Text, "Default /device."),
    optional("login", Text, "Default /login."),
];

#[rustfmt::skip]
const STORE: Shape = Tagged(&[
    ("embedded", Object(&[&[
        required("type", Text, "In this Envoy's memory."),
        optional("max_bytes", Size, "Default 256MiB."),
    ]])),
    ("etcd", Object(&[&[
        required("type", Text, "In etcd, shared by replicas."),
        required("cluster", Text, "The Envoy cluster."),
        optional("prefix", Text, "The start of every key. Default /oidc/."),
        optional("username", Text, "For etcd's user authentication."),
        optional("password", Text, "For etcd's user authentication."),
        optional("authority", Text, "The Host header."),
        optional("timeout", LIFETIME, "For each try. Default 2s."),
    ]])),
]);

#[rustfmt::skip]
const LIMIT: Shape = Object(&[&[
    optional("attempts", Count { min: 1 }, "Wrong guesses allowed at once."),
    optional("period", LIFETIME, "The time in which they all come back."),
]]);

const THROTTLE: &[Field] = &[
    optional("user", LIMIT, "Passwords for one user name."),
    optional("address", LIMIT, "Passwords from one address."),
    optional("user_code", LIMIT, "Device codes from one address."),
];

#[rustfmt::skip]
const BRANDING: &[Field] = &[
    optional("name", Text, "The organisation's name."),
    optional("logo", Text, "A data:image URI, an https URL or a path."),
    optional("color", Text, "The accent colour, as #rrggbb."),
    optional("default_language", Text, "Used when no language matches."),
    optional("texts", Map(&Object(&[texts::FIELDS])), "Texts, by language."),
];
