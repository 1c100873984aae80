//! What is refused, and what is doubted, in the settings of guards.

use crate::tests::support::load;

fn guard(settings: &str) -> String {
    format!("guards: [{{hosts: a.test, resource: 'urn:a', {settings}}}]")
}

fn assert_only(found: Vec<impl ToString>, expected: &str) {
    let found: Vec<_> = found.iter().map(ToString::to_string).collect();
    assert!(matches!(&found[..], [only] if only.starts_with(expected)), "{expected}: {found:?}");
}

#[test]
fn each_fault_is_named_by_its_path() {
    let rp = |settings| {
        format!("rps: [{{client_id: a, app_tag: staff, {settings}}}]\n{}", guard("client_id: a"))
    };
    for (changes, expected) in [
        ("guards: [{hosts: a.test}]".into(), "guards[0].client_id: is required, unless"),
        ("guards: [{resource: 'urn:a'}]".into(), "guards[0].hosts: is required"),
        ("guards: [{hosts: [], resource: 'urn:a'}]".into(), "guards[0].hosts: needs a host"),
        (
            "guards: [{hosts: 'a.*', resource: 'urn:a'}]".into(),
            "guards[0].hosts[0]: must be a host",
        ),
        ("guards: [{hosts: 'https://a', resource: 'urn:a'}]".into(), "guards[0].hosts[0]: must be"),
        ("guards: [{hosts: a, resource: api}]".into(), "guards[0].resource: must be an absolute"),
        (
            "guards: [{hosts: a, client_id: wiki}, {hosts: [b, A.], client_id: spa}]".into(),
            "guards[1].hosts: an earlier guard",
        ),
        (guard("client_id: wikki"), "guards[0].client_id: no application \"wikki\"; did you mean"),
        (guard("path: admin"), "guards[0].path: must be a plain"),
        (guard("path: /a/../b"), "guards[0].path: must be a plain"),
        (guard("path: '/a%2Fb'"), "guards[0].path: must be a plain"),
        (guard("rules: [{path: '/a/*'}]"), "guards[0].rules[0].path: is a prefix already"),
        (guard("path: /app, rules: [{path: /admin}]"), "guards[0].rules[0].path: is not under"),
        (guard("rules: [{public: true, scopes: a}]"), "guards[0].rules[0].public: cannot go with"),
        (guard("rules: [{methods: []}]"), "guards[0].rules[0].methods: needs a method"),
        (guard("rules: [{methods: 'GET POST'}]"), "guards[0].rules[0].methods[0]: must be one"),
        (guard("required_claims: {a: null}"), "guards[0].required_claims.a: has no value"),
        (guard("headers: {':path': a}"), "guards[0].headers.:path: is not a header name"),
        (guard("headers: {Cookie: a}"), "guards[0].headers.Cookie: is a header that"),
        (guard("headers: {a: '${item.a}'}"), "guards[0].headers.a: no placeholder"),
        (guard(r#"headers: {a: "x\ny"}"#), "guards[0].headers.a: must be one line"),
        (guard("headers: {a: [b]}"), "guards[0].headers.a: must be a string"),
        (
            guard("headers: {authorization: a}, forward_token: jwt"),
            "guards[0].headers.authorization",
        ),
        (rp("grant_types: refresh_token"), "guards[0].client_id: names an application whose"),
        (rp("require_pushed_authorization_requests: true"), "guards[0].client_id: names an app"),
        (rp("authorization: {fail_location: /no}"), "rps[0].authorization.pipe_id: is required"),
    ] {
        assert_only(load(&changes).err().unwrap_or_default(), expected);
    }
}

#[test]
fn what_can_never_work_as_written_gets_a_warning() {
    for (changes, expected) in [
        (guard("rules: [{path: /a, public: true}, {path: /a/b}]"), "guards[0].rules[1]: can never"),
        ("guards: [{hosts: '*', client_id: spa}]".into(), "guards[0].hosts: with \"*\""),
        ("guards: [{hosts: a, client_id: spa, scopes: x}]".into(), "guards[0].client_id: this app"),
    ] {
        assert_only(load(&changes).unwrap().warnings, expected);
    }
    let distinct = guard("rules: [{path: /a, methods: GET}, {path: /a/b}, {path: /ab}]");
    assert_eq!(load(&distinct).unwrap().warnings, []);
}
