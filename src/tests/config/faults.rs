//! One mistake gives one fault, at its path.

use serde_json::{Value, json};

use crate::config::{self, Fault};
use crate::login::authenticators::TYPES;
use crate::tests::support::{SETTINGS, env, load, settings};

fn faults(changes: &str) -> Vec<String> {
    load(changes).err().unwrap_or_default().iter().map(Fault::to_string).collect()
}

/// Each line of `table` is a mistake, `=>`, and how its fault starts. `place` makes it a document.
#[track_caller]
fn assert_faults(place: fn(&str) -> String, path: &str, table: &str) {
    let surprise = |line: &str| {
        let (mistake, start) = line.trim().split_once(" => ").unwrap();
        match &faults(&place(mistake))[..] {
            [only] if only.starts_with(&[path, start].concat()) => None,
            others => Some(format!("{mistake} gave {others:?}")),
        }
    };
    let surprises: Vec<_> = table.trim().lines().filter_map(surprise).collect();
    assert!(surprises.is_empty(), "{surprises:#?}");
}

#[test]
fn a_mistake_in_the_providers_settings_is_named() {
    assert_faults(
        str::to_owned,
        "",
        r#"
        isuer: x => isuer: unknown setting; did you mean "issuer"?
        issuer: http://id.example.com => issuer: must be https
        issuer: http://localhost.example.com => issuer: must be https
        issuer: https://id.example.com/?a=1 => issuer: must have no query
        issuer: https://id.example.com/a/../b => issuer: must have a plain path
        issuer: https://me@id.example.com => issuer: must be an http or https URL, with no user
        issuer: ${env.UNSET} => issuer: the variable UNSET is not set
        keys: [] => keys: needs a key that signs
        keys: [private_key: hunter2] => keys[0].private_key: is not a private key
        keys: [{private_key: "${env.ED25519_KEY}", alg: RS256}] => keys[0].alg: does not fit
        keys: [&k {private_key: "${env.ED25519_KEY}"}, *k] => keys[1]: has the same kid
        id_token_headers: {} => keys: ID tokens use RS256
        id_token_headers: {alg: ES256} => id_token_headers.alg: no key signs with this algorithm
        sealing_secrets: [short] => sealing_secrets[0]: must have 32 characters
        sealing_secrets: [] => sealing_secrets: needs a secret
        hosts: "*.example.com" => hosts[0]: must be a host
        endpoints: {token: /jwks} => endpoints.token: is also the path of jwks
        endpoints: {token: token} => endpoints.token: must be a path
        authenticators: [] => authenticators: needs an authenticator
        authenticators: [{id: a, type: pasword}] => authenticators[0].type: must be one of
        authenticators: [{id: a, type: envoy, subject: request.headers.x}] => authenticators[0].subject: must name
        ttl: {code: 0} => ttl.code: must be a number of seconds
        ttl: {code: 5M} => ttl.code: must be a number of seconds
        ttl: {code: -1} => ttl.code: must be a number of seconds
        ttl: {code: 11y} => ttl.code: must be a number of seconds
        store: {type: embedded, max_bytes: 1KiB} => store.max_bytes: must be 16KiB or more
        store: {type: etcd} => store.cluster: is required
        store: {type: etcd, cluster: c, username: u} => store.password: is required with a username
        throttle: {user: {attempts: 0}} => throttle.user.attempts: must be a whole number, 1 or more
        branding: {color: red} => branding.color: must be a quoted colour
        branding: {default_language: sv} => branding.default_language: must be "en", or
        "#,
    );
}

#[test]
fn a_mistake_in_an_application_is_named() {
    assert_faults(
        |mistake| format!("rps: [{{client_id: a}}, {{client_id: b, {mistake}}}]"),
        "rps[1].",
        r#"
        pipe_id: role => pipe_id: no pipe "role"; did you mean "roles"?
        client_name: 0123 => client_name: must be a string, and YAML read it as something else
        client_secret: ~ => client_secret: has no value
        client_secret: "" => client_secret: must not be empty
        client_secret: [] => client_secret: needs a secret
        client_secret: "sha256:abc" => client_secret[0]: "sha256:" must be followed by 64 hex
        client_secret: s, tls_client_auth_san_dns: a => tls_client_auth_san_dns: cannot go with
        client_secret: s, token_endpoint_auth_method: none => token_endpoint_auth_method: does not fit
        jwks: {keys: [{kty: OKP, d: x}]} => jwks.keys[0]: is a private key
        jwks_uri: "https://a.example/keys" => cluster: is required
        grant_types: client_credentials => grant_types: client_credentials needs a client_secret
        grant_types: authorization_code, app_tag: staff => redirect_uri: is required
        redirect_uri: "https://a.example/" => app_tag: no authenticator is on offer
        redirect_uri: /cb, app_tag: staff => redirect_uri[0]: must be an absolute URL
        redirect_uri: "https://*.example/", app_tag: staff => redirect_uri[0]: is compared exactly
        redirect_uri: "https://a.example/#b", app_tag: staff => redirect_uri[0]: must have no fragment
        redirect_uri: "javascript:go()", app_tag: staff => redirect_uri[0]: must not be a script
        allowed_origins: "https://a.example/app" => allowed_origins[0]: must be an origin
        allowed_origins: "null" => allowed_origins[0]: must be an origin
        allowed_origins: "file://localhost" => allowed_origins[0]: must be an origin
        allowed_origins: "capacitor://localhost/app" => allowed_origins[0]: must be an origin
        standard_claims: id-token => standard_claims: must be one of id_token, userinfo
        require_pkce: maybe => require_pkce: must be true or false
        authorization: {} => authorization.pipe_id: is required
        authorization: {pipe_id: roles, fail_location: //a.example} => authorization.fail_location: must be an absolute
        authorization: {pipe_id: roles, failed_redirect: [{pattern: "a)|(b", target: /}]} => authorization.failed_redirect[0].pattern: is not a regular
        id_token_claims: {iss: x} => id_token_claims.iss: is a protocol claim
        id_token_claims: {aud: x} => id_token_claims.aud: is a protocol claim
        id_token_claims: {nonce: "${item.x}"} => id_token_claims.nonce: is a protocol claim
        access_token_claims: {scope: x} => access_token_claims.scope: is a protocol claim
        id_token_claims: {a: [{b: "${items.x}"}]} => id_token_claims.a[0].b: no placeholder "items.x"
        id_token_claims: {a: "@int:many"} => id_token_claims.a: cannot be converted
        id_token_claims: {sub: "${item.a}"}, userinfo_claims: {sub: "${item.b}"} => userinfo_claims.sub: differs
        id_token_headers: {crit: [x]} => id_token_headers.crit: changes how a token is verified
        id_token_headers: {typ: application/at+jwt} => id_token_headers.typ: would let the token pass
        id_token_headers: {kid: other} => id_token_headers.kid: no key has this kid
        "#,
    );
}

#[test]
fn all_mistakes_are_told_at_once() {
    let faults =
        load("{issuer: 1, ttl: {code: x}, rps: [client_id: a, {client_id: a, pipe_id: x}]}");
    let mut paths: Vec<_> = faults.err().unwrap().into_iter().map(|fault| fault.path).collect();
    paths.sort();
    assert_eq!(paths, ["issuer", "rps[1].client_id", "rps[1].pipe_id", "ttl.code"]);
}

#[test]
fn no_fault_shows_a_secret() {
    let faults = faults(
        r#"
        keys: [private_key: hunter2, private_key: {kty: hunter2, d: hunter2}]
        sealing_secrets: [hunter2]
        store: {type: etcd, cluster: c, password: hunter2}
        pipes: {p: {cluster: c, path: /, headers: {authorization: "a\nhunter2"}}}
        authenticators: []
        rps:
          - {client_id: a, client_secret: ["sha256:hunter2", "${env.hunter2!}", [hunter2]]}
          - {client_id: b, client_secrets: hunter2}
        "#,
    );
    assert_eq!(faults.len(), 9, "{faults:#?}");
    assert!(!faults.concat().contains("hunter2"), "{faults:#?}");
}

/// The JSON pointer of everything in `value`.
fn pointers(pointer: String, value: &Value) -> Vec<String> {
    let members =
        value.as_object().into_iter().flatten().map(|(name, value)| (name.clone(), value));
    let items = value.as_array().into_iter().flatten().enumerate();
    let children = members.chain(items.map(|(index, value)| (index.to_string(), value)));
    let below = children.flat_map(|(name, value)| pointers(format!("{pointer}/{name}"), value));
    below.chain([pointer.clone()]).collect()
}

#[test]
fn no_setting_is_refused_without_a_fault_whatever_its_value() {
    let good = settings(SETTINGS, "{}");
    let odd = [json!(null), json!(""), json!(-1), json!("${"), json!([[]]), json!({"": {}})];
    for (pointer, odd) in pointers(String::new(), &good).iter().zip(odd.iter().cycle()) {
        let mut document = good.clone();
        *document.pointer_mut(pointer).unwrap() = odd.clone();
        let faults = config::load(document, &env, TYPES).err();
        assert!(faults.is_none_or(|faults| !faults.is_empty()), "{odd} at {pointer}");
    }
}

#[test]
fn a_setting_that_cannot_do_what_it_seems_to_gets_a_warning() {
    let warnings = |settings: &str| {
        let config =
            load(&format!("rps: [{{client_id: a, app_tag: staff, grant_types: [], {settings}}}]"))
                .unwrap();
        Vec::from_iter(config.warnings.iter().map(Fault::to_string))
    };
    for (settings, start) in [
        ("redirect_uri: 'https://a.example/*'", "redirect_uri[0]: is compared exactly"),
        ("post_logout_redirect_uris: 'https://a.example/?*'", "post_logout_redirect_uris[0]: is c"),
        ("resources: 'https://a.example/v1/*'", "resources[0]: is compared exactly"),
        ("scopes: 'openid *'", "scopes: are compared exactly"),
        ("redirect_uri: ['a:b', 'http://a.example/']", "redirect_uri[1]: is plain http"),
        ("post_logout_redirect_uris: 'http://10.0.0.1/'", "post_logout_redirect_uris[0]: is plain"),
        ("reuse_refresh_token: true", "reuse_refresh_token: has no effect on a public"),
    ] {
        let warnings = warnings(settings);
        assert!(matches!(&warnings[..], [only] if only.contains(start)), "{warnings:?}");
    }
    let harmless = "redirect_uri: ['http://localhost:1/', 'http://[::1]/', 'http://a.localhost/']";
    assert_eq!(warnings(harmless), [""; 0]);
}

#[test]
fn a_mistake_in_second_factors_is_named() {
    assert_faults(
        |mistake| mistake.to_owned(),
        "",
        r#"
        require_mfa: true => require_mfa: needs factors, or an upstream with counts_as_mfa
        guards: [{hosts: a.test, client_id: wiki, rules: [{require_mfa: true}]}] => guards[0].rules[0].require_mfa: needs factors
        factors: {pipe_id: roles, encryption_secrets: short} => factors.encryption_secrets[0]: must have 32 characters
        "#,
    );
    assert_faults(
        |mistake| {
            let password = "{id: staff, type: password, pipe_id: passwords, app_tag: [a, b]}";
            let factors =
                "{pipe_id: roles, encryption_secrets: a secret that is long enough for a test}";
            format!(
                "{{factors: {factors}, rps: [], authenticators: [{password}, {{id: key, type: passkey, {mistake}}}]}}"
            )
        },
        "authenticators[1].",
        r#"
        label: Everywhere => users_of: is required, since a passkey would let the users of staff into
        app_tag: [a, c] => users_of: is required
        users_of: key => users_of[0]: must be the id of an authenticator of another type
        app_tag: a, subject_prefix: x => subject_prefix: cannot be set
        "#,
    );
}
