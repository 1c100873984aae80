//! Reading a document of an upstream's API with the user's token, through all of its pages.

use serde_json::Value;

use crate::base::encoding::{Object, depth};
use crate::base::error::{Error, Result};
use crate::base::host::ReadOptions;
use crate::base::limits;
use crate::config::RemoteUrl;
use crate::login::authenticators::upstream::code_flow::with_token;
use crate::runtime::context::Cx;

/// GitHub leaves an organisation out of a list until the user has passed its SAML single sign-on, and
/// says so only here: `partial-results; organizations=1,2`.
const GITHUB_SSO: &str = "x-github-sso";

/// A document of the upstream's, with all of its pages.
pub struct ApiDocument {
    pub json: Value,
    /// Whether the upstream says that it has left some items out.
    pub is_partial: bool,
}

/// The document at `first`. The pages of a list are joined. One that cannot be read is an outage,
/// since half of a user's teams would be a wrong answer.
pub async fn read(cx: &Cx<'_>, first: &RemoteUrl, tokens: &Object) -> Result<ApiDocument> {
    let outage = |cause: &str| Error::outage(format_args!("reading {} failed: {cause}", first.url));
    let (mut remote, mut items) = (first.clone(), Vec::new());
    let mut is_partial = false;
    for page in 0..limits::LOOKUP_PAGES {
        let mut call = with_token(remote.call(), tokens).map_err(outage)?;
        call.read = ReadOptions { limit: limits::LOOKUP_PAGE, headers: &["link", GITHUB_SSO] };
        let reply = cx.host.call(call).await.map_err(|error| outage(&error.to_string()))?;
        if !reply.is_success() {
            return Err(outage(&format!("status {}", reply.status)));
        }
        is_partial |=
            reply.header(GITHUB_SSO).is_some_and(|sso| sso.starts_with("partial-results"));
        let next = reply.header("link").and_then(next_link);
        match serde_json::from_slice(&reply.body)
            .ok()
            .filter(|json| depth(json) <= limits::JSON_DEPTH)
        {
            Some(Value::Array(more)) => items.extend(more.into_iter().map(without_links)),
            Some(json) if page == 0 && next.is_none() => {
                return Ok(ApiDocument { json, is_partial });
            }
            _ => {
                return Err(outage(
                    "it answered something that is not JSON, or has pages and is no list",
                ));
            }
        }
        let Some(next) = next else { return Ok(ApiDocument { json: items.into(), is_partial }) };
        // The user's token goes wherever this leads.
        remote = remote.join(next).ok_or_else(|| outage("its next page is at another origin"))?;
    }
    Err(outage("it has more than 30 pages; ask for larger ones, as with per_page=100"))
}

/// The target of `rel="next"` in a `Link` header (RFC 8288 §3).
fn next_link(header: &str) -> Option<&str> {
    header.split('<').skip(1).find_map(|link| {
        let (target, parameters) = link.split_once('>')?;
        let mut relations = parameters.split([';', ',']).filter_map(|parameter| {
            let (name, value) = parameter.split_once('=')?;
            name.trim().eq_ignore_ascii_case("rel").then(|| value.trim().trim_matches('"'))
        });
        relations
            .next()?
            .split(' ')
            .any(|relation| relation.eq_ignore_ascii_case("next"))
            .then_some(target)
    })
}

/// Most of an item of GitHub's is links to more of its API, and a session has to hold the rest.
fn without_links(item: Value) -> Value {
    let Value::Object(members) = item else { return item };
    let kept = members
        .into_iter()
        .filter(|(name, value)| name != "url" && !name.ends_with("_url") && !value.is_null());
    kept.map(|(name, value)| (name, without_links(value))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_page_is_the_link_with_that_relation() {
        assert_eq!(next_link(r#"</1>; rel="prev", </3?a=1,2>; rel="last next""#), Some("/3?a=1,2"));
        assert_eq!(next_link("</2>; title=x; REL=Next"), Some("/2"));
        assert_eq!(next_link(r#"</next>; rel="last""#), None);
    }
}
