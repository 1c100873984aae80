//! Query strings and form bodies.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode;
use serde::{Deserialize, Serialize};

use crate::base::error::{Code, Result, ensure};
use crate::base::limits;

/// The parameters that may be repeated (RFC 8707 §2, RFC 8693 §2.1).
const REPEATABLE: [&str; 2] = ["resource", "audience"];

/// Parameters that prove something, and so are never stored, mapped or shown to a pipe.
const CREDENTIALS: [&str; 12] = [
    "access_token",
    "actor_token",
    "assertion",
    "subject_token",
    "client_assertion",
    "client_secret",
    "code",
    "code_verifier",
    "device_code",
    "id_token_hint",
    "password",
    "refresh_token",
];

/// Decoded parameters. One without a value counts as left out (RFC 6749 §3.1).
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Params(Vec<(String, String)>);

impl Params {
    /// Keeps repeated parameters: see [`Params::reject_repeats`].
    pub fn parse(encoded: &[u8]) -> Result<Self> {
        let text = |part| {
            let error = |_| Code::InvalidRequest.with("parameters must be UTF-8");
            String::from_utf8(form_decode(part)).map_err(error)
        };
        let mut params = Vec::new();
        for pair in encoded.split(|&byte| byte == b'&') {
            let mut parts = pair.splitn(2, |&byte| byte == b'=');
            if let (Some(name), Some(value @ [_, ..])) = (parts.next(), parts.next()) {
                // Looking for repeats takes quadratic time.
                ensure(
                    params.len() < limits::PARAMETERS,
                    Code::InvalidRequest,
                    "the request has more than 100 parameters",
                )?;
                params.push((text(name)?, text(value)?));
            }
        }
        Ok(Self(params))
    }

    /// Fails if any parameter but `resource` or `audience` is there twice (RFC 6749 §3.1).
    pub fn reject_repeats(&self) -> Result<()> {
        let mut names = self.iter().map(|(name, _)| name);
        names.try_for_each(|name| self.reject_repeat(name))
    }

    pub fn reject_repeat(&self, name: &str) -> Result<()> {
        // Or a check could read one value, and a pipe or a proxy the other (RFC 6749 §3.1).
        if !REPEATABLE.contains(&name) && self.all(name).nth(1).is_some() {
            return Err(Code::InvalidRequest.with(format!("{name} is repeated; send it once")));
        }
        Ok(())
    }

    /// The first value of that name.
    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self.iter().find(|(own, _)| *own == name);
        found.map(|(_, value)| value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// As [`Params::get`], but a missing value is an `invalid_request`.
    pub fn require(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| Code::InvalidRequest.with(format!("{name} is required")))
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let named = self.iter().filter(move |(own, _)| *own == name);
        named.map(|(_, value)| value)
    }

    /// The items of a space-separated value.
    pub fn words(&self, name: &str) -> impl Iterator<Item = &str> + Clone {
        self.get(name).unwrap_or_default().split_ascii_whitespace()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// Replaces every value of that name.
    pub fn set(&mut self, name: &str, value: &str) {
        self.set_all(name, &[value]);
    }

    pub fn set_all(&mut self, name: &str, values: &[impl AsRef<str>]) {
        self.0.retain(|(own, _)| own != name);
        self.0.extend(values.iter().map(|value| (name.to_owned(), value.as_ref().to_owned())));
    }

    /// A copy that may be stored, mapped or shown to a pipe.
    pub fn without_credentials(&self) -> Self {
        let harmless = self.iter().filter(|(name, _)| !CREDENTIALS.contains(name));
        harmless.collect()
    }
}

impl<'a> FromIterator<(&'a str, &'a str)> for Params {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a str)>>(pairs: I) -> Self {
        let owned = |(name, value): (&str, &str)| (name.to_owned(), value.to_owned());
        Self(pairs.into_iter().map(owned).collect())
    }
}

/// Gives bytes, where `form_urlencoded` would silently replace those that are not UTF-8.
pub fn form_decode(encoded: &[u8]) -> Vec<u8> {
    let spaced = encoded.iter().map(|&b| if b == b'+' { b' ' } else { b });
    let spaced: Vec<u8> = spaced.collect();
    if spaced.contains(&b'%') { percent_decode(&spaced).collect() } else { spaced }
}

pub fn encode_form(pairs: &[(&str, &str)]) -> String {
    let mut form = form_urlencoded::Serializer::new(String::new());
    form.extend_pairs(pairs).finish()
}

/// Adds to a URI's query, keeping what it has to the letter (RFC 6749 §3.1.2).
pub fn with_query(uri: &str, pairs: &[(&str, &str)]) -> String {
    let joint = match uri.split_once('?') {
        _ if pairs.is_empty() => "",
        None => "?",
        Some((_, "")) => "",
        Some(_) => "&",
    };
    [uri, joint, &encode_form(pairs)].concat()
}

/// The `Authorization` header of a client with a secret (RFC 6749 §2.3.1).
pub fn basic_credentials(client_id: &str, secret: &str) -> String {
    let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    format!("Basic {}", STANDARD.encode(format!("{}:{}", encode(client_id), encode(secret))))
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;
    use crate::tests::{for_seeds, text_of};

    #[track_caller]
    fn assert_decodes(encoded: &str, expected: &[(&str, &str)]) {
        let params = Params::parse(encoded.as_bytes()).unwrap();
        assert_eq!(params.iter().collect::<Vec<_>>(), expected);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_form_decodes_as_in_rfc_6749_appendix_b() {
        assert_decodes("a=+%25%26%2B%C2%A3%E2%82%AC", &[("a", " %&+£€")]);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_parameter_with_no_value_counts_as_left_out() {
        assert_decodes("a&b=&&c=1&", &[("c", "1")]);
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_form_is_decoded_once_and_what_is_no_escape_is_kept() {
        assert_decodes(
            "a=%2541&b=100%&c=%zz&d=x=y;z",
            &[("a", "%41"), ("b", "100%"), ("c", "%zz"), ("d", "x=y;z")],
        );
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_form_that_is_not_utf8_is_refused_rather_than_mended() {
        for form in [b"a=%ff".as_slice(), b"%c3=1", b"a=\xff", b"a=%ed%a0%80"] {
            assert_eq!(
                Params::parse(form).err().unwrap().description(),
                "parameters must be UTF-8"
            );
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_form_may_have_as_many_parameters_as_the_limit_and_no_more() {
        let parse = |count| Params::parse("a=1&".repeat(count).as_bytes());
        assert!(parse(limits::PARAMETERS).is_ok());
        assert!(parse(limits::PARAMETERS + 1).is_err());
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn only_resource_may_be_repeated_however_it_is_spelt() {
        let check = |form: &str| Params::parse(form.as_bytes()).unwrap().reject_repeats();
        assert!(check("resource=a&resource=b&state=1&state=").is_ok());
        let error = check("state=1&st%61te=1").unwrap_err();
        assert_eq!(error.description(), "state is repeated; send it once");
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn any_text_survives_a_form() {
        const PIECES: &[&str] =
            &["a", " ", "+", "%", "%41", "&", "=", "#", "\0", "\r\n", "å", "😀"];
        for_seeds(200, |rng| {
            let (name, value) = (text_of(rng, PIECES, 5), text_of(rng, PIECES, 9) + "!");
            let pairs = [(&*name, &*value), (&*value, &*value)];
            assert_decodes(&encode_form(&pairs), &pairs);
        });
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn adding_to_a_query_keeps_what_it_has_to_the_letter() {
        for (uri, joined) in [
            ("https://a.example/cb", "https://a.example/cb?code=x+y"),
            ("https://a.example/cb?", "https://a.example/cb?code=x+y"),
            ("https://a.example/cb?t=%7e&u", "https://a.example/cb?t=%7e&u&code=x+y"),
        ] {
            assert_eq!(with_query(uri, &[("code", "x y")]), joined);
            assert_eq!(with_query(uri, &[]), uri);
        }
    }
}
