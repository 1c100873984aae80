//! The consent page.

use askama::Template;
use url::Url;

use super::page::Page;
use super::theme::ContentPolicy;
use crate::base::http::Response;
use crate::base::scope::Scope;
use crate::config::{Endpoint, Rp, is_loopback, same_resource};

/// What the consent page shows. `question` is the sealed request that it posts back.
pub struct ConsentForm<'a> {
    pub rp: &'a Rp,
    pub question: &'a str,
    pub user: &'a str,
    pub scope: &'a Scope,
    pub resources: &'a [String],
    pub redirect_uri: &'a str,
}

#[derive(Template)]
#[template(path = "consent.html")]
struct Html<'a> {
    page: &'a Page<'a>,
    form: &'a ConsentForm<'a>,
    /// The part of the redirect URI that says whose it is: its host, or a scheme of an application's own.
    destination: String,
    /// Whether the answer goes to whichever program on the user's device has claimed that URI.
    is_local: bool,
}

impl Html<'_> {
    fn name_of(&self, resource: &str) -> Option<&String> {
        let mut names = self.page.texts.resources.iter();
        names.find(|(own, _)| same_resource(own, resource)).map(|(_, name)| name)
    }
}

/// Asks whether an application may have access. No site may frame it.
pub fn consent(page: &Page, form: &ConsentForm) -> Response {
    let (destination, is_local) = match Url::parse(form.redirect_uri) {
        Ok(url) if url.is_special() => (url.authority().to_owned(), is_loopback(&url)),
        // The host of a private-use URI means nothing, and could pose as a site's.
        Ok(url) => (format!("{}:", url.scheme()), true),
        Err(_) => (form.redirect_uri.to_owned(), false),
    };
    page.respond(200, &Html { page, form, destination, is_local }, ContentPolicy::default())
}
