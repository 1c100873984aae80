//! Scopes as they are asked for, and as they are granted.

use crate::base::error::{Code, Result};
use crate::base::limits;
use crate::base::scope::Scope;
use crate::tests::{for_seeds, text_of};

fn grant(asked: &str, allowed: &str) -> Result<Scope, Code> {
    let allowed = Scope::parse(allowed).unwrap();
    Scope::parse(asked)
        .and_then(|asked| asked.grant(|name| allowed.contains(name)))
        .map_err(|error| error.code)
}

#[test]
fn a_scope_keeps_its_order_and_case_and_loses_repeats_and_spare_spaces() {
    assert_eq!(Scope::parse(" b  a b A urn:x/y,z ").unwrap().as_str(), "b a A urn:x/y,z");
}

#[test]
fn a_name_is_never_matched_by_a_part_of_it() {
    let scope = Scope::parse("read:all openid").unwrap();
    assert!(!["read", "open", "", "read:all openid"].iter().any(|part| scope.contains(part)));
}

#[test]
fn only_the_characters_of_rfc_6749_are_allowed_and_only_so_many() {
    assert!(Scope::parse(&"a".repeat(limits::SCOPE)).is_ok());
    for other in ["a\tb", "a\nb", "\"a\"", "a\\b", "å", &"a".repeat(limits::SCOPE + 1)] {
        assert_eq!(Scope::parse(other).unwrap_err().code, Code::InvalidScope);
    }
}

#[test]
fn what_is_not_allowed_is_dropped_unless_that_is_openid_or_everything() {
    assert_eq!(grant("openid admin email", "email openid").unwrap().as_str(), "openid email");
    assert_eq!(grant("", "email"), Ok(Scope::default()));
    assert_eq!(grant("openid email", "email"), Err(Code::InvalidScope));
    assert_eq!(grant("admin", "email"), Err(Code::InvalidScope));
}

#[test]
fn a_grant_is_exactly_what_was_both_asked_for_and_allowed() {
    const NAMES: [&str; 4] = ["openid ", "a ", "b ", "c "];
    for_seeds(200, |rng| {
        let (asked, allowed) = (text_of(rng, &NAMES, 5), text_of(rng, &NAMES, 5));
        let Ok(granted) = grant(&asked, &allowed) else { return };
        for name in NAMES {
            let expected = asked.contains(name) && allowed.contains(name);
            assert_eq!(granted.contains(name.trim()), expected);
        }
    });
}
