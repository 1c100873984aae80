//! The browser and the application of `opctl claims`: they make requests of the real endpoints.

use serde_json::Value;

use super::sample_host::SampleHost;
use crate::base::encoding::{Object, json_object};
use crate::base::http::{FORM, Method, Params, Request, Response, encode_form};
use crate::base::worker::block_on;
use crate::config::{Endpoint, Route};
use crate::endpoints::{self, Provider};

/// Makes one request after another, and keeps the cookies that it is given.
pub struct UserAgent<'a> {
    pub provider: &'a Provider,
    pub host: &'a SampleHost,
    /// Sent with every request.
    pub headers: Vec<(String, String)>,
}

/// A response that reports no error.
pub struct Answer(Response);

impl UserAgent<'_> {
    /// Posts a form. An error says what the user or the client would be told, and why.
    pub fn post(&mut self, endpoint: Endpoint, form: &Params) -> Result<Answer, String> {
        let body = encode_form(&Vec::from_iter(form.iter())).into_bytes();
        let mut request = Request { method: Method::Post, body, ..Request::default() };
        request.headers.push(("content-type".to_owned(), FORM.to_owned()));
        self.send(request, &Route { endpoint, authenticator: None })
    }

    pub fn get(&mut self, route: &Route, query: &[(&str, &str)]) -> Result<Answer, String> {
        let query = encode_form(query).into_bytes();
        self.send(Request { method: Method::Get, query, ..Request::default() }, route)
    }

    fn send(&mut self, mut request: Request, route: &Route) -> Result<Answer, String> {
        request.headers.extend(self.headers.iter().cloned());
        let response = block_on(endpoints::handle(self.provider, self.host, &request, route));
        if let Some(error) = &response.error {
            return Err(format!("the request would get {}: {}", error.code.name(), error.reason()));
        }
        let set = response.headers.iter().filter(|(name, _)| *name == "set-cookie");
        let cookies = set.filter_map(|(_, cookie)| cookie.split(';').next());
        self.headers.extend(cookies.map(|cookie| ("cookie".to_owned(), cookie.to_owned())));
        Ok(Answer(response))
    }
}

impl Answer {
    /// The body, if it is a JSON object.
    pub fn json(&self) -> Object {
        json_object(&self.0.body).unwrap_or_default()
    }

    /// A parameter of the redirect, a member of the JSON, or a hidden field of the page.
    pub fn find(&self, name: &str) -> Option<String> {
        if let Some(location) = self.0.location() {
            let (_, parameters) = location.rsplit_once(['?', '#'])?;
            return Params::parse(parameters.as_bytes()).ok()?.get(name).map(str::to_owned);
        }
        if let Some(Value::String(text)) = self.json().remove(name) {
            return Some(text);
        }
        let page = String::from_utf8_lossy(&self.0.body);
        let (_, rest) = page.split_once(&format!("type=\"hidden\" name=\"{name}\" value=\""))?;
        rest.split('"').next().map(str::to_owned)
    }

    /// As [`Answer::find`], for a value that such an answer always has.
    pub fn require(&self, name: &str) -> Result<String, String> {
        self.find(name).ok_or_else(|| format!("the provider's answer has no {name}"))
    }
}
