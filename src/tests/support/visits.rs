//! Requests for a guard's host.

use super::{Answer, Browser, World};
use crate::base::worker::block_on;
use crate::guard::RequestHead;

/// The head of a request. `url` has no scheme.
pub fn visit(method: &str, url: &str, headers: &[(&str, &str)]) -> RequestHead {
    let (host, target) = url.split_at(url.find('/').unwrap_or(url.len()));
    let head = [(":method", method), (":authority", host), (":path", target)];
    let head = head.iter().chain(headers).map(|&(name, value)| (name.to_owned(), value.into()));
    RequestHead::new(head.collect(), false)
}

impl World {
    /// The headers that the upstream is given, or else the guard's answer.
    pub fn navigate(&self, browser: &Browser, url: &str) -> Result<Vec<(String, String)>, Answer> {
        let (name, cookies) = browser.cookie_header();
        let url = url.trim_start_matches("https://");
        let visit = visit("GET", url, &[("accept", "text/html"), (&name, &cookies)]);
        let outcome = block_on(self.provider.judge(&self.host, &visit)).outcome;
        let admission = outcome.map_err(Answer).inspect_err(|answer| browser.receive(answer))?;
        let text = |(name, value): &(String, Vec<u8>)| {
            (name.clone(), str::from_utf8(value).unwrap().into())
        };
        Ok(admission.set().iter().map(text).collect())
    }

    /// Where the guard sends a browser that asks for `url`.
    pub fn sent_on(&self, browser: &Browser, url: &str) -> String {
        self.navigate(browser, url).err().unwrap().0.location().unwrap().to_owned()
    }

    /// The guard's callback for a browser that has a session and asks for `url`.
    pub fn guard_callback(&self, browser: &Browser, url: &str) -> String {
        let request = self.sent_on(browser, url);
        let target = request.strip_prefix(self.provider.config().site.issuer()).unwrap();
        self.get(target, &[]).via(browser).send().0.location().unwrap().to_owned()
    }
}
