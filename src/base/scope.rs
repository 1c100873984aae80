//! Scopes (RFC 6749 §3.3).

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{Code, Result, ensure};
use super::limits;

/// Makes a request an OpenID Connect one, which gets an ID token.
pub const OPENID: &str = "openid";
/// Asks for a refresh token that outlives the session (OpenID Connect Core §11).
pub const OFFLINE_ACCESS: &str = "offline_access";
/// What a client may be granted when its `scopes` is not set.
pub const STANDARD: [&str; 6] = [OPENID, "profile", "email", "address", "phone", OFFLINE_ACCESS];

/// A set of scope names, kept as the space-separated text that the wire has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Scope(String);

impl Scope {
    /// Reads a `scope` from outside. Repeated names are dropped.
    pub fn parse(text: &str) -> Result<Self> {
        ensure(text.len() <= limits::SCOPE, Code::InvalidScope, "scope is longer than 2048 bytes")?;
        ensure(
            text.split(' ').all(|name| name.is_empty() || is_name(name)),
            Code::InvalidScope,
            "scope must be printable ASCII names, separated by spaces",
        )?;
        Ok(text.split(' ').collect())
    }

    /// Reads a scope out of JSON, where it is text or a list of names. `None` if it is malformed.
    pub fn from_json(value: &Value) -> Option<Self> {
        let text = match value {
            Value::Array(names) => {
                names.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?.join(" ")
            }
            other => other.as_str()?.to_owned(),
        };
        Self::parse(&text).ok()
    }

    /// For text that the provider itself wrote into a token.
    pub fn issued(text: String) -> Self {
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The value of a `scope` member, which is left out when empty.
    pub fn member(&self) -> Option<&str> {
        Some(self.as_str()).filter(|text| !text.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.split_ascii_whitespace()
    }

    pub fn contains(&self, name: &str) -> bool {
        self.names().any(|own| own == name)
    }

    /// The names that `allowed` accepts.
    pub fn only(&self, allowed: impl Fn(&str) -> bool) -> Self {
        self.names().filter(|name| allowed(name)).collect()
    }

    /// What a client gets that asks for this: the allowed part, unless nothing of use is left.
    pub fn grant(&self, allowed: impl Fn(&str) -> bool) -> Result<Self> {
        let granted = self.only(allowed);
        ensure(
            granted.contains(OPENID) == self.contains(OPENID),
            Code::InvalidScope,
            "openid is not among this client's scopes",
        )?;
        ensure(
            granted.is_empty() == self.is_empty(),
            Code::InvalidScope,
            "none of the requested scopes is among this client's scopes",
        )?;
        Ok(granted)
    }
}

/// Whether `name` is one scope, in the characters of RFC 6749 §3.3.
pub fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'"' && byte != b'\\';
    !name.is_empty() && name.bytes().all(allowed)
}

impl<'a> FromIterator<&'a str> for Scope {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let mut unique: Vec<&str> = Vec::new();
        for name in names {
            if !name.is_empty() && !unique.contains(&name) {
                unique.push(name);
            }
        }
        Self(unique.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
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
}
