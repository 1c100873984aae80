//! Reading the provider's responses.

use std::collections::BTreeMap;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::crypto::Totp;
use crate::base::http::{Params, Response};

pub struct Answer(pub Response);

/// What a page posts, besides the user's input.
#[derive(Serialize, Deserialize)]
pub struct Form {
    pub action: String,
    pub hidden: BTreeMap<String, String>,
}

impl Answer {
    pub fn status(&self) -> u16 {
        self.0.status
    }

    /// `ok`, or the error code, whether that is told in JSON, on a page or in a redirect.
    pub fn outcome(&self) -> &'static str {
        self.0.error.as_ref().map_or("ok", |error| error.code.name())
    }

    /// What the log would be told of a refusal.
    pub fn cause(&self) -> &str {
        self.0.error.as_ref().map_or("", |error| error.reason())
    }

    pub fn is_ok(&self) -> bool {
        self.0.error.is_none()
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.is_ok(), "{:?}", self.0.error);
        self
    }

    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.headers.iter().filter(move |(own, _)| *own == name).map(|(_, value)| &**value)
    }

    pub fn body(&self) -> &str {
        str::from_utf8(&self.0.body).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.0.body).unwrap_or_default()
    }

    /// A member of the JSON, a parameter of the redirect or a hidden field of the page.
    pub fn find(&self, name: &str) -> Option<String> {
        if let Some(location) = self.headers("location").next() {
            let query = Params::parse(location.split_once('?')?.1.as_bytes()).unwrap();
            return query.get(name).map(str::to_owned);
        }
        self.json()[name].as_str().map(str::to_owned).or_else(|| self.hidden_fields().remove(name))
    }

    #[track_caller]
    pub fn get(&self, name: &str) -> String {
        let Some(value) = self.find(name) else {
            panic!("no {name} in a response with status {} and {:?}", self.status(), self.0.error)
        };
        value
    }

    pub fn asks_for_password(&self) -> bool {
        self.find("password_for").is_some()
    }

    pub fn all_between(&self, start: &str, end: &str) -> Vec<String> {
        let found = self.body().split(start).skip(1).filter_map(|rest| rest.split(end).next());
        found.map(str::to_owned).collect()
    }

    /// The key that an enrolment page offers to an authenticator app.
    #[track_caller]
    pub fn offered_key(&self) -> String {
        self.all_between("secret=", "&").pop().expect("this is no enrolment page")
    }

    #[track_caller]
    pub fn offered_app(&self) -> Totp {
        app_with(&self.offered_key())
    }

    pub fn recovery_codes(&self) -> Vec<String> {
        self.all_between("<li><code>", "<")
    }

    #[track_caller]
    pub fn form(&self) -> Form {
        let action = self.tags("<form ").find_map(|tag| attribute(tag, "action"));
        Form { action: action.expect("the page has no form"), hidden: self.hidden_fields() }
    }

    fn hidden_fields(&self) -> BTreeMap<String, String> {
        let field = |tag| attribute(tag, "name").zip(attribute(tag, "value"));
        self.tags("<input type=\"hidden\"").filter_map(field).collect()
    }

    fn tags(&self, start: &'static str) -> impl Iterator<Item = &str> {
        self.body().split(start).skip(1).filter_map(|rest| rest.split('>').next())
    }
}

/// An authenticator app that has been given `key`, as a page shows it.
pub fn app_with(key: &str) -> Totp {
    Totp(BASE32_NOPAD.decode(key.as_bytes()).unwrap().try_into().unwrap())
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    let (_, rest) = tag.split_once(&format!("{name}=\""))?;
    Some(rest.split_once('"')?.0.to_owned())
}
