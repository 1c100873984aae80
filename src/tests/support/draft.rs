//! Requests, from being put together to being answered.

use std::cell::RefCell;
use std::collections::BTreeMap;

use cookie::Cookie;
use serde::{Deserialize, Serialize};

use super::{Answer, Mishap, World};
use crate::base::host::LocalFuture;
use crate::base::http::{Method, Request};
use crate::base::worker::{block_on, poll_once};
use crate::config::Route;
use crate::endpoints;

/// A browser's cookies. It never expires one, so that it is the provider's checks that are tested.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Browser(pub RefCell<BTreeMap<String, String>>);

/// A request that can be sent any number of times.
pub struct Draft<'a> {
    world: &'a World,
    route: Option<&'a Route>,
    request: Request,
    browser: Option<&'a Browser>,
}

impl Browser {
    pub fn cookie_header(&self) -> (String, String) {
        let cookies = self.0.borrow();
        let pairs: Vec<_> = cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        ("cookie".to_owned(), pairs.join("; "))
    }

    pub fn receive(&self, answer: &Answer) {
        let mut cookies = self.0.borrow_mut();
        for cookie in answer.headers("set-cookie").map(|header| Cookie::parse(header).unwrap()) {
            match cookie.name_value() {
                (name, "") => cookies.remove(name),
                (name, value) => cookies.insert(name.to_owned(), value.to_owned()),
            };
        }
    }
}

impl<'a> Draft<'a> {
    /// `target` is a path under the issuer's, with any query.
    pub fn new(world: &'a World, method: Method, target: &str) -> Self {
        let site = &world.provider.config().site;
        let route = site.route([site.base_path(), target].concat().as_bytes());
        let query = target.split_once('?').map_or("", |(_, query)| query).into();
        Self {
            world,
            route,
            request: Request { method, query, ..Request::default() },
            browser: None,
        }
    }

    pub fn is_routed(&self) -> bool {
        self.route.is_some()
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.request.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn body(mut self, body: String) -> Self {
        self.request.body = body.into();
        self
    }

    pub fn via(self, browser: &'a Browser) -> Self {
        Self { browser: Some(browser), ..self }
    }

    /// The request's task, which has done nothing yet.
    pub fn start(&self) -> LocalFuture<'_, Answer> {
        let World { provider, host, .. } = self.world;
        let mut request = self.request.clone();
        request.headers.extend(self.browser.map(Browser::cookie_header));
        Box::pin(async move {
            let answer =
                Answer(endpoints::handle(provider, host, &request, self.route.unwrap()).await);
            if let Some(browser) = self.browser {
                browser.receive(&answer);
            }
            answer
        })
    }

    pub fn send(&self) -> Answer {
        block_on(self.start())
    }

    /// Sends it, with `mishap` after `calls` calls. There is no answer if the client hung up.
    pub fn send_despite(&self, calls: usize, mishap: Mishap) -> Option<Answer> {
        let host = &self.world.host;
        host.after_calls(calls, mishap);
        let mut task = self.start();
        loop {
            let answer = poll_once(task.as_mut());
            if answer.is_some() || (mishap == Mishap::HangUp && !host.is_mishap_ahead()) {
                return answer;
            }
        }
    }
}
