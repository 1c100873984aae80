//! What settings mean, where they can be written in several ways.

use crate::config::schema::{Setting, Shape};
use crate::config::{Endpoint, GrantType, ProviderSettings, StoreConfig};
use crate::login::authenticators::TYPES;
use crate::tests::support::{DAY, HOUR, MINUTE, MOMENT, SECOND, load};

#[test]
fn a_duration_is_seconds_or_has_units() {
    for (text, duration) in [
        ("90", 90 * SECOND),
        ("'90'", 90 * SECOND),
        ("0.5", 500 * MOMENT),
        ("500ms", 500 * MOMENT),
        ("1h30m", 90 * MINUTE),
        ("30d", 30 * DAY),
    ] {
        let config = load(&format!("refresh_reuse_grace: {text}")).unwrap();
        assert_eq!(config.refresh_reuse_grace, duration, "{text}");
    }
}

#[test]
fn a_size_is_bytes_or_has_a_binary_unit() {
    for (text, bytes) in
        [("20000", 20_000), ("16KiB", 16 << 10), ("64 MiB", 64 << 20), ("8GiB", 8 << 30)]
    {
        let store = load(&format!("store: {{type: embedded, max_bytes: {text}}}")).unwrap().store;
        assert!(matches!(store, StoreConfig::Embedded { max_bytes } if max_bytes == bytes));
    }
}

#[test]
fn a_variable_is_expanded_in_any_string_without_its_line_break() {
    let config = load("branding: {name: '${env.TEAM} $${env.TEAM} ${other}'}").unwrap();
    assert_eq!(config.branding.name, "storage ${env.TEAM} ${other}");
}

#[test]
fn an_applications_lifetimes_win_one_by_one() {
    let config =
        load("{ttl: {code: 1, session: 1h}, rps: [{client_id: a, ttl: {code: 2}}]}").unwrap();
    let ttl = &config.rp("a").unwrap().tokens.ttl;
    assert_eq!([ttl.code, ttl.session, ttl.id_token], [2 * SECOND, HOUR, 5 * MINUTE]);
}

#[test]
fn grant_types_follow_from_the_other_settings_unless_listed() {
    use GrantType::{AuthorizationCode, ClientCredentials, RefreshToken};
    for (settings, grants) in [
        ("client_name: A", vec![]),
        ("redirect_uri: 'a:b'", vec![AuthorizationCode]),
        (
            "redirect_uri: 'a:b', enable_refresh_token: 'true'",
            vec![AuthorizationCode, RefreshToken],
        ),
        ("refresh_token_resolve_pipe_id: resolve", vec![RefreshToken]),
        ("client_credentials_pipe_id: roles", vec![ClientCredentials]),
        ("redirect_uri: 'a:b', grant_types: client_credentials", vec![ClientCredentials]),
    ] {
        let rp = format!("{{client_id: a, client_secret: s, app_tag: staff, {settings}}}");
        let config = load(&format!("{{enable_refresh_token: false, rps: [{rp}]}}")).unwrap();
        assert_eq!(config.rp("a").unwrap().grant_types, grants, "{settings}");
    }
}

#[test]
fn a_refusal_goes_where_the_first_pattern_to_match_all_of_it_says() {
    let config = load(
        "
        rps:
          - client_id: a
            authorization:
              pipe_id: roles
              fail_location: /else
              failed_redirect: [{pattern: a|b, target: /first}, {pattern: 'b.*', target: /second}]
        ",
    );
    let config = config.unwrap();
    let rules = &config.rp("a").unwrap().authorization;
    let locations = ["b", "b\nc", "ab", "a\n"].map(|message| rules.location_for(message).unwrap());
    assert_eq!(locations, ["/first", "/second", "/else", "/else"]);
}

#[test]
fn only_an_endpoints_exact_path_is_the_providers() {
    let site = load("endpoints: {token: /v2/token}").unwrap().site;
    let route = |target: &str| site.route(target.as_bytes()).map(|route| route.endpoint);
    assert_eq!(route("/oidc/v2/token?a=/b"), Some(Endpoint::Token));
    assert_eq!(route("/.well-known/oauth-authorization-server/oidc"), Some(Endpoint::Discovery));
    assert_eq!(route("/oidc/login/partner/callback"), Some(Endpoint::Callback));
    for other in
        ["/oidc/token", "/oidc/jwks/", "/OIDC/jwks", "/jwks", "/oidc/login/password/callback"]
    {
        assert_eq!(route(other), None, "{other}");
    }
}

#[test]
fn a_host_matches_in_any_case_and_on_any_port_unless_it_has_one() {
    let site = load("hosts: [a.example, 'b.example:443', '[::1]:8443']").unwrap().site;
    for own in ["a.example", "A.Example:1", "b.example", "b.example:443", "[::1]:8443"] {
        assert!(site.answers_on(own.as_bytes()), "{own}");
    }
    for other in ["", "id.example.com", "a.example.org", "xa.example", "b.example:80", "[::1]"] {
        assert!(!site.answers_on(other.as_bytes()), "{other}");
    }
}

/// Every declared default, with the path of its setting.
fn defaults(shape: &'static Shape, path: &str) -> Vec<(String, &'static Shape, &'static str)> {
    match shape {
        Shape::List(inner) | Shape::Map(inner) => defaults(inner, path),
        Shape::Tagged(all) => all.iter().flat_map(|one| defaults(&one.shape, path)).collect(),
        Shape::Open => TYPES.iter().flat_map(|one| defaults(&one.settings.shape, path)).collect(),
        Shape::Object(groups) => (groups.iter().copied().flatten())
            .flat_map(|field| {
                let path = format!("{path}.{}", field.name);
                let inner = defaults(&field.shape, &path);
                field.default.map(|text| (path, &field.shape, text)).into_iter().chain(inner)
            })
            .collect(),
        _ => Vec::new(),
    }
}

#[test]
fn every_default_is_a_value_of_its_settings_type() {
    let all = defaults(&ProviderSettings::SHAPE, "");
    assert!(all.iter().any(|(path, ..)| path == ".rps.ttl.code"));
    for (path, shape, text) in all {
        let shape = match shape {
            Shape::List(item) => item,
            Shape::Templates => continue,
            scalar => scalar,
        };
        assert_eq!(shape.read_text(text.to_owned()).err(), None, "{path}");
    }
}
