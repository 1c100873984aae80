//! Discovery (OpenID Connect Discovery, RFC 8414) and the JWKS. Both are built at load.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::base::encoding::{Members, to_json};
use crate::base::http::{JSON, Response};
use crate::base::jose::Alg;
use crate::base::scope::{self, Scope};
use crate::config::schema::Named;
use crate::config::{AuthMethod, Config, Credentials, Endpoint, GrantType};
use crate::oauth::tokens::standard_names;

/// The two public documents, as the bytes that are sent.
pub struct Documents {
    metadata: Vec<u8>,
    jwks: Vec<u8>,
}

impl Documents {
    pub fn new(config: &Config) -> Self {
        Self { metadata: to_json(&metadata(config)), jwks: to_json(&config.keys.jwks()) }
    }

    pub fn metadata(&self) -> Response {
        public(&self.metadata)
    }

    pub fn jwks(&self) -> Response {
        public(&self.jwks)
    }
}

fn public(body: &[u8]) -> Response {
    Response::new(200).content(JSON, body.to_vec()).header("cache-control", "public, max-age=300")
}

/// The claims that an ID token or userinfo may have (OpenID Connect Discovery §3).
fn claim_names(config: &Config) -> Vec<&str> {
    let mut names =
        vec!["sub", "iss", "aud", "exp", "iat", "auth_time", "nonce", "sid", "acr", "amr"];
    for name in standard_names() {
        names.push(name);
    }
    let mut mapped = BTreeSet::new();
    for rp in config.policies() {
        // A machine has neither, and the document is public.
        if rp.grant_types.iter().any(|&grant| grant != GrantType::ClientCredentials) {
            let maps = &rp.tokens;
            mapped.extend(maps.id_token_claims.names());
            if let Some(map) = maps.userinfo_claims.as_ref().or(maps.access_token_claims.as_ref()) {
                mapped.extend(map.names());
            }
        }
    }
    for name in mapped {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

fn metadata(config: &Config) -> Value {
    let url = |endpoint| config.site.url(endpoint);
    // Certificates work only where the listener asks for them, which a client that uses one implies.
    let by_certificate =
        config.rps.values().any(|rp| matches!(rp.credentials, Credentials::Certificate(_)));
    let works = |name: &&str| by_certificate || *name != AuthMethod::Tls.name();
    let methods: Vec<_> = AuthMethod::NAMES.iter().copied().filter(works).collect();
    let authenticating: Vec<_> =
        methods.iter().filter(|&&name| name != AuthMethod::None.name()).collect();
    let signing: BTreeSet<_> = config.keys.signing().map(|key| key.alg.name()).collect();
    let listed = config.policies().filter_map(|rp| rp.scopes.as_ref()).flat_map(Scope::names);
    let others: BTreeSet<_> = listed.filter(|name| !scope::STANDARD.contains(name)).collect();
    let scopes: Vec<_> = scope::STANDARD.into_iter().chain(others).collect();
    let is_used = |grant: GrantType| config.policies().any(|rp| rp.grant_types.contains(&grant));
    let grants = GrantType::NAMES.iter().copied().filter_map(GrantType::parse);
    let grants: Vec<_> = grants
        .filter(|&grant| !grant.is_delegation() || is_used(grant))
        .map(GrantType::name)
        .collect();
    let consent = config.policies().any(|rp| rp.requires_consent).then_some("consent");
    let prompts: Vec<_> = ["none", "login", "select_account"].into_iter().chain(consent).collect();
    let mut metadata = json!({
        "issuer": config.site.issuer(),
        "authorization_endpoint": url(Endpoint::Authorize),
        "token_endpoint": url(Endpoint::Token),
        "userinfo_endpoint": url(Endpoint::Userinfo),
        "jwks_uri": url(Endpoint::Jwks),
        "introspection_endpoint": url(Endpoint::Introspect),
        "revocation_endpoint": url(Endpoint::Revoke),
        "end_session_endpoint": url(Endpoint::Logout),
        "pushed_authorization_request_endpoint": url(Endpoint::Par),
        "device_authorization_endpoint": url(Endpoint::DeviceAuthorization),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "fragment", "form_post"],
        "grant_types_supported": grants,
        "subject_types_supported": ["public"],
        "scopes_supported": scopes,
        "claims_supported": claim_names(config),
        "prompt_values_supported": prompts,
        "code_challenge_methods_supported": ["S256"],
        "ui_locales_supported": config.branding.language_tags().collect::<Vec<_>>(),
        "id_token_signing_alg_values_supported": signing,
        "token_endpoint_auth_methods_supported": methods,
        "token_endpoint_auth_signing_alg_values_supported": Alg::NAMES,
        "revocation_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_signing_alg_values_supported": Alg::NAMES,
        "introspection_endpoint_auth_methods_supported": authenticating,
        "introspection_endpoint_auth_signing_alg_values_supported": Alg::NAMES,
        "dpop_signing_alg_values_supported": Alg::NAMES,
        "authorization_response_iss_parameter_supported": true,
        "frontchannel_logout_supported": true,
        "frontchannel_logout_session_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        // The one whose default is true.
        "request_uri_parameter_supported": false,
        "request_parameter_supported": false,
        // Left out, some clients take it to mean that unsigned request objects work.
        "request_object_signing_alg_values_supported": [],
        "claims_parameter_supported": false,
    });
    if let Some(metadata) = metadata.as_object_mut() {
        let acrs: BTreeSet<_> = config
            .authenticators
            .iter()
            .filter_map(|one| one.acr.as_deref())
            .chain(config.mfa_acr.as_deref())
            .collect();
        metadata.set_some("acr_values_supported", (!acrs.is_empty()).then(|| Vec::from_iter(acrs)));
        let binds = config.rps.values().any(|rp| rp.certificate_bound_tokens);
        metadata.set_some("tls_client_certificate_bound_access_tokens", binds.then_some(true));
        let profiles = ["urn:ietf:params:oauth:grant-profile:id-jag"].as_slice();
        metadata.set_some(
            "authorization_grant_profiles_supported",
            is_used(GrantType::JwtBearer).then_some(profiles),
        );
        let revokes_users = config.rps.values().any(|rp| rp.allow_user_revocation);
        metadata
            .set_some("user_revocation_endpoint", revokes_users.then(|| url(Endpoint::RevokeUser)));
        if let Some(registration) = &config.registration {
            metadata.set_some(
                "registration_endpoint",
                registration.is_dynamic.then(|| url(Endpoint::Register)),
            );
            metadata.set_some(
                "client_id_metadata_document_supported",
                registration.reads_documents().then_some(true),
            );
        }
    }
    metadata
}
