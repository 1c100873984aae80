//! Guards that load, but leave open or shut out what their author did not mean to.

use std::collections::HashMap;

use url::Url;

use super::guard::{Guard, Guards, Rule};
use super::settings::{GuardSettings, RequirementSettings, RuleSettings};
use crate::base::http::{Authority, Match, split_port};
use crate::base::limits;
use crate::config::clients::Rp;
use crate::config::fault::suggestion;
use crate::config::required_claims::root_claim;
use crate::config::schema::{List, Node, Templated, Text};
use crate::config::site::Site;
use crate::config::templates::parse_path;

/// What the provider puts among a browser's claims, with no map.
const BROWSER_CLAIMS: [&str; 12] = [
    "acr",
    "amr",
    "aud",
    "auth_time",
    "client_id",
    "exp",
    "iat",
    "iss",
    "jti",
    "scope",
    "sid",
    "sub",
];
/// And what an access token can have beside those.
const TOKEN_CLAIMS: [&str; 3] = ["act", "cnf", "token_type"];
const COMMON_METHODS: [&str; 7] = ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST", "PUT"];

/// Warns of each such mistake in `guard`, which was read from `node`.
pub fn check(
    node: &Node<GuardSettings>,
    guard: &Guard,
    rps: &HashMap<String, Rp>,
    unlisted: Option<&Rp>,
) {
    let is_client = |rp: &&Rp| {
        guard.resource.as_ref().is_some_and(|own| rp.resource(&own.id).is_some() || maps(rp, "aud"))
    };
    let claims = Claims {
        application: guard.client_id.as_ref().and_then(|id| rps.get(id)),
        clients: rps.values().chain(unlisted).filter(is_client).collect(),
    };
    check_path(&node.path());
    claims.check_requirements(&node.requirements());
    for (_, header) in node.headers().entries() {
        claims.check_header(&header);
    }
    for (node, rule) in node.rules().items().zip(&guard.rules) {
        check_path(&node.path());
        node.methods().items().for_each(|method| check_method(&method));
        claims.check_requirements(&node.requirements());
        match &rule.requirements {
            None => check_public(&node, rule, guard),
            Some(requirements) => node.requirements().scopes().warn_if(
                guard.resource.is_some()
                    && requirements.scope.as_str().len() + guard.requirements.scope.as_str().len()
                        > limits::SCOPE,
                "are, with the guard's, more than the 2048 bytes that a token can have; need fewer",
            ),
        }
    }
}

/// `/` reads as the landing page, but is every page. A rule that means that has no need of a path.
fn check_public(node: &Node<RuleSettings>, rule: &Rule, guard: &Guard) {
    if !rule.path.covers(&guard.path) {
        return;
    }
    if node.path().is_written() {
        let message = format!(
            "covers all that is under it, so this makes every path of the guard public, and not \
             just the page {}; give that page a path of its own, or leave path out if you mean all",
            guard.path.as_path()
        );
        return node.path().warn_if(true, &message);
    }
    node.warn_if(
        rule.methods.is_empty() && guard.rules.iter().all(|rule| rule.requirements.is_none()),
        "makes every request public, so the guard protects nothing; give the rule a path",
    );
}

/// Paths as other routers write them: regular expressions, globs, lists and parameters.
fn check_path(node: &Node<Text>) {
    let path = node.str().unwrap_or_default();
    node.warn_if(
        path.contains(['|', '{', '[', '<', '^'])
            || ["/(", "/:", ",/", ".+"].iter().any(|sign| path.contains(sign))
            || path.ends_with('$'),
        "is compared letter for letter, and is no pattern or list, so it misses the requests that \
         it is meant for; give each path an entry of its own, and end it before any part that varies",
    );
}

/// Any name may be a method, so a wrong one makes a rule that no request falls under.
fn check_method(node: &Node<Text>) {
    let method = node.str().unwrap_or_default().to_ascii_uppercase();
    // Vault's LIST is as near to POST as a typo is.
    if COMMON_METHODS.contains(&&*method) || method == "LIST" {
        return;
    }
    let remedy = match &*method {
        "ALL" | "ANY" => "; leave methods out to mean all".to_owned(),
        _ if method.contains(['|', '+', '&']) || ["READ", "WRITE"].contains(&&*method) => {
            "; list each one, as in [POST, DELETE]".to_owned()
        }
        _ => suggestion(&method, COMMON_METHODS.into_iter()),
    };
    node.warn_if(!remedy.is_empty(), &format!("is no method that clients send{remedy}"));
}

/// Which claims an identity can have at a guard.
struct Claims<'a> {
    /// What its browsers sign in as.
    application: Option<&'a Rp>,
    /// Those that can get a token for its resource.
    clients: Vec<&'a Rp>,
}

impl Claims<'_> {
    fn check_requirements(&self, requirements: &Node<RequirementSettings>) {
        for (name, node) in requirements.required_claims().entries() {
            node.warn_if(
                name == "scope",
                "is compared with all of an identity's scopes as one text; use scopes instead",
            );
            // A name that no claim has is a path into one.
            if !self.may_have(&root_claim(name)) {
                self.check_name(&node, name, "no one can meet this");
            }
        }
    }

    fn check_header(&self, node: &Node<Templated>) {
        let mut rest = node.str().unwrap_or_default();
        while let Some((before, after)) = rest.split_once("claims") {
            rest = after;
            let Some(name) = after.split('}').next().and_then(first_name) else { continue };
            if ["${", "{{{"].iter().any(|open| before.trim_end().ends_with(open)) {
                self.check_name(node, &name, "this header is never sent");
            } else {
                node.warn_if(
                    before.is_empty() || before.trim_end().ends_with(['$', '{', '(']),
                    &format!("is the same text for everyone; write ${{claims.{name}}}"),
                );
            }
        }
    }

    fn check_name(&self, node: &Node<Templated>, name: &str, effect: &str) {
        if self.may_have(name) {
            return;
        }
        let who = match self.application {
            Some(rp) => format!("the application {:?} maps no", rp.id),
            None => "no application with this resource maps the".to_owned(),
        };
        node.warn(&format!(
            "{who} claim {name:?}, so {effect}; a guard sees only the access token's claims, so add \
             it to that application's access_token_claims"
        ));
    }

    /// A guard that no client can reach yet gets the benefit of the doubt.
    fn may_have(&self, name: &str) -> bool {
        let has_tokens = !self.clients.is_empty();
        self.application.is_none() && !has_tokens
            || BROWSER_CLAIMS.contains(&name)
            || has_tokens && TOKEN_CLAIMS.contains(&name)
            || self.application.iter().chain(&self.clients).any(|rp| maps(rp, name))
    }
}

fn maps(rp: &Rp, name: &str) -> bool {
    rp.tokens.access_token_claims.clone().is_some_and(|mut map| map.remove(name).is_some())
}

/// The claim that `path` leads into, where it is what follows `claims`: `.a.b` or `['a'].b`.
fn first_name(path: &str) -> Option<String> {
    path.starts_with(['.', '['])
        .then(|| parse_path(&["claims", path].concat()))??
        .into_iter()
        .nth(1)
}

/// Holds each guard's hosts against the other names that the configuration has. A host that no guard
/// names is not guarded, so a typo leaves its upstream open. The filter cannot see Envoy's routes:
/// `opctl` compares with those.
pub fn check_hosts(
    list: &Node<List<GuardSettings>>,
    site: &Site,
    guards: &Guards,
    rps: &HashMap<String, Rp>,
) {
    let is_unguarded = |name: &str| {
        // A name under a wildcard stands for all of them.
        let host = Authority::read(name.replace('*', "a").as_bytes());
        !guards.on(&host).any(|(_, found)| found == Match::Yes)
    };
    for (node, guard) in list.items().zip(&guards.all) {
        let mut urls = Vec::from_iter(guard.resource.iter().map(|resource| &resource.id));
        if let Some(rp) = guard.client_id.as_ref().and_then(|id| rps.get(id)) {
            urls.extend(rp.origins.iter().chain(&rp.logout.redirect_uris));
        }
        let host_of = |url: &String| Some(Url::parse(url).ok()?.host_str()?.to_owned());
        let known = Vec::from_iter(urls.into_iter().filter_map(host_of));

        for (item, pattern) in node.hosts().items().zip(&guard.hosts) {
            let written = pattern.to_string();
            let own = split_port(&written).0;
            // A name that was typed twice alike is no typo.
            if known.iter().any(|name| name == own) {
                continue;
            }
            let near = known.iter().find(|name| is_near_miss(own, name) && is_unguarded(name));
            if let Some(meant) = near.cloned().or_else(|| under_issuers_domain(own, site.host())) {
                let doubt = format!(
                    "looks like a typo for {meant:?}, which would leave that host open to \
                     everyone; correct it, or list both if both are yours"
                );
                item.warn_if(is_unguarded(&meant), &doubt);
            }
        }
    }
}

/// `host` with the issuer's domain, if its own is a near miss of that.
fn under_issuers_domain(host: &str, issuer_host: &str) -> Option<String> {
    let domain = last_labels(issuer_host, 2);
    let own = last_labels(host, domain.split('.').count());
    let front = host.strip_suffix(own)?;
    is_near_miss(own, domain).then(|| [front, domain].concat())
}

fn last_labels(host: &str, count: usize) -> &str {
    let dot = host.rmatch_indices('.').nth(count.saturating_sub(1));
    dot.and_then(|(at, _)| host.get(at + 1..)).unwrap_or(host)
}

/// Whether one name is probably a slip for the other. Names that are alike on purpose are not: `app1`
/// and `app2`, `api` and `app`, `example.se` and `example.de`.
pub fn is_near_miss(a: &str, b: &str) -> bool {
    // First, so that a stranger's long name costs nothing.
    if a.len().abs_diff(b.len()) > 2 {
        return false;
    }
    let distance = strsim::osa_distance(a, b);
    let mut labels = a.split(['.', '/']).zip(b.split(['.', '/']));
    let Some((own, other)) = labels.find(|(own, other)| own != other) else {
        return false;
    };
    let letters = |label: &str| label.replace(|c: char| c.is_ascii_digit(), "");
    let is_short_rival = own.len() == other.len()
        && own.len() <= 3
        && own.bytes().zip(other.bytes()).filter(|(own, other)| own != other).count() == 1
        && other != "com"
        && own != "com";
    let allowed = if own.len().min(other.len()) >= 7 { 2 } else { 1 };
    distance <= allowed && !is_short_rival && letters(own) != letters(other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_a_near_miss_and_a_name_that_is_alike_on_purpose_is_not() {
        for (a, b) in [
            ("wiki.example.com", "wikki.example.com"),
            ("a.exmaple.com", "a.example.com"),
            ("a.con", "a.com"),
        ] {
            assert!(is_near_miss(a, b), "{a}");
        }
        for (a, b) in [
            ("a.test", "a.test"),
            ("app1.test", "app2.test"),
            ("api.test", "app.test"),
            ("example.se", "example.de"),
        ] {
            assert!(!is_near_miss(a, b), "{a}");
        }
    }
}
