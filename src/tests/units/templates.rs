//! Templates and the maps that hold them.

use serde_json::{Value, json};

use crate::base::encoding::Object;
use crate::base::id::{Id, Sid};
use crate::config::templates::{Facts, GlobalState, Template};
use crate::tests::support::{env, load};
use crate::tests::{for_seeds, text_of};

fn object(value: Value) -> Object {
    serde_json::from_value(value).unwrap()
}

fn with_facts<T>(changes: &str, item: Value, read: impl FnOnce(&Facts) -> T) -> T {
    let config = load(changes).unwrap();
    let rp = config.rp("wiki").unwrap();
    read(&Facts {
        client_id: &rp.id,
        app_tag: &rp.app_tag,
        subject: "alice",
        sid: Some(Sid { session: Id([0; 16]), turn: 0 }),
        state: &GlobalState {
            identity: object(json!({"from": "authenticator", "name": "Alice"})),
            item: object(item),
            overrides: object(json!({"from": "authorization"})),
        },
        request: &object(json!({"request.state": "s", "headers.user-agent": "curl"})),
    })
}

/// `null` stands for no value.
#[track_caller]
fn assert_renders(item: Value, cases: &[(&str, Value)]) {
    with_facts("{}", item, |facts| {
        for (text, expected) in cases {
            let value = Template::parse(text, &env).unwrap().render(facts);
            assert_eq!(value.as_ref(), Some(expected).filter(|value| !value.is_null()), "{text}");
        }
    });
}

#[test]
fn each_placeholder_reads_its_own_source() {
    assert_renders(
        json!({"from": "pipe", "subject": "eve"}),
        &[
            ("${item.from}", json!("pipe")),
            ("{{{ item.from }}}", json!("pipe")),
            ("${exports.from} ${exports.name}", json!("authorization Alice")),
            ("${subject} ${client_id} ${app_tag.0}", json!("alice wiki staff")),
            ("${session.id}", json!("AAAAAAAAAAAAAAAAAAAAAA")),
            ("${request.state} ${request.headers['User-Agent']}", json!("s curl")),
            ("${request['headers.user-agent']}", json!(null)),
            ("${env.TEAM}!", json!("storage!")),
        ],
    );
}

#[test]
fn one_placeholder_keeps_its_type_and_mixed_text_is_text() {
    assert_renders(
        json!({"n": 7, "no": false, "list": ["a", {"b": 1}]}),
        &[
            ("${item.n}", json!(7)),
            ("${item.no}", json!(false)),
            ("${item.list.1}", json!({"b": 1})),
            ("${item.n}${item.n}", json!("77")),
            (" ${item.list}", json!(r#" ["a",{"b":1}]"#)),
            ("", json!("")),
        ],
    );
}

#[test]
fn a_value_that_is_missing_or_null_leaves_nothing_even_of_the_text_around_it() {
    let cases =
        ["${item.no}", "${item.null}", "${item.no.deeper}", "x${item.null}", "@string:${item.no}"];
    assert_renders(json!({"null": null}), &cases.map(|text| (text, Value::Null)));
}

#[test]
fn a_prefix_converts_or_leaves_nothing() {
    assert_renders(
        json!({"n": 7, "whole": 7.0, "half": 7.5, "text": " 7", "json": "[1]"}),
        &[
            ("@string:${item.n}", json!("7")),
            ("@int:${item.text}", json!(7)),
            ("@int:${item.whole}", json!(7)),
            ("@int:-${item.n}0", json!(-70)),
            ("@int:${item.half}", json!(null)),
            ("@int:99999999999999999999", json!(null)),
            ("@bool:TRUE", json!(true)),
            ("@bool:0", json!(false)),
            ("@bool:${item.n}", json!(null)),
            ("@json:${item.json}", json!([1])),
            ("@json:${subject}", json!(null)),
            (&format!("@json:{}{}", "[".repeat(33), "]".repeat(33)), json!(null)),
            ("@other:${item.n}", json!("@other:7")),
        ],
    );
}

#[test]
fn a_doubled_dollar_is_a_literal_one() {
    assert_renders(json!({}), &[("$${subject} $ {} $$", json!("${subject} $ {} $$"))]);
}

#[test]
fn no_value_is_expanded_or_converted_again() {
    const PIECES: &[&str] =
        &["${subject}", "{{{subject}}}", "${env.TEAM}", "$${", "@int:", "1", "}"];
    for_seeds(30, |rng| {
        let text = text_of(rng, PIECES, 4);
        let cases = [("${item.x}", json!(text)), ("<${item.x}>", json!(format!("<{text}>")))];
        assert_renders(json!({"x": text}), &cases);
    });
}

#[test]
fn a_malformed_template_is_refused_with_the_cause() {
    for (text, cause) in [
        ("${item.x", "no closing"),
        ("{{{item.x}}", "no closing"),
        ("${}", "no placeholder"),
        ("${subject.name}", "no placeholder"),
        ("${request.headers}", "no placeholder"),
        ("${session.secret}", "no placeholder"),
        ("${env.UNSET}", "UNSET is not set"),
    ] {
        assert!(Template::parse(text, &env).unwrap_err().contains(cause), "{text}");
    }
}

#[test]
fn an_applications_map_is_laid_over_the_providers_and_gaps_close_at_any_depth() {
    let maps = "
        id_token_claims: {kept: 1, replaced: {a: 1}, removed: 1}
        rps:
          - client_id: wiki
            id_token_claims:
              replaced: {list: ['${item.no}', '${subject}'], gone: '${item.no}'}
              removed: null
        ";
    let config = load(maps).unwrap();
    let map = &config.rp("wiki").unwrap().tokens.id_token_claims;
    let claims = with_facts(maps, json!({}), |facts| map.render(facts));
    assert_eq!(claims, object(json!({"kept": 1, "replaced": {"list": ["alice"]}})));
}
