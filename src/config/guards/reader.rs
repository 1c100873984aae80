//! Reading the guards, and what must hold between a guard and its application.

use std::collections::HashMap;

use super::guard::{Guard, Guards, Requirements, Resource, Rule, cookie_tag};
use super::settings::{ForwardToken, GuardSettings, RequirementSettings, RuleSettings};
use super::warnings;
use crate::base::encoding::{is_token, same_header};
use crate::base::http::{HostPattern, Prefix};
use crate::base::jose::Keys;
use crate::base::scope::{OFFLINE_ACCESS, Scope};
use crate::config::clients::{GrantType, GuardCallback, Rp};
use crate::config::fault::suggestion;
use crate::config::required_claims::read_required_claims;
use crate::config::schema::{List, Node, Templated, Text, read_scope};
use crate::config::site::Site;
use crate::config::templates::HeaderTemplate;
use crate::config::urls::{exact_uri, web_url};

/// These frame or route a request, or are the guard's to clean.
const RESERVED_HEADERS: [&str; 8] = [
    "connection",
    "content-length",
    "cookie",
    "dpop",
    "host",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// Reads `guards`, and registers each one's callback with its application. `unlisted` stands for the
/// clients that register themselves.
pub fn read_guards(
    list: &Node<List<GuardSettings>>,
    site: &Site,
    keys: &Keys,
    rps: &mut HashMap<String, Rp>,
    unlisted: Option<&Rp>,
) -> Guards {
    let mut all: Vec<Guard> = Vec::new();
    for node in list.items().filter(|node| node.value.is_object()) {
        let guard = read(&node, keys);
        let mut rivals = all.iter().filter(|other| other.path == guard.path);
        node.hosts().check(
            node.path().is_faulty()
                || !rivals.any(|other| other.hosts.iter().any(|host| guard.hosts.contains(host))),
            "an earlier guard has the same host and path",
        );
        if let Some(id) = &guard.client_id {
            match rps.get_mut(id) {
                Some(rp) => register(&node, &guard, site, rp),
                None => {
                    let hint = suggestion(id, rps.keys().map(String::as_str));
                    node.client_id().fault(format!("no application {id:?}{hint}"));
                }
            }
        }
        warnings::check(&node, &guard, rps, unlisted);
        all.push(guard);
    }
    Guards::new(all)
}

fn read(node: &Node<GuardSettings>, keys: &Keys) -> Guard {
    let hosts = node.hosts().parse_each(HostPattern::parse);
    node.hosts().check(!hosts.is_empty(), "needs a host, or \"*\"");
    node.client_id().check(
        node.client_id().is_written() || node.resource().is_written(),
        "is required, unless there is a resource: one is for browsers, the other for access tokens",
    );
    let path = node.path().parse(Prefix::parse).unwrap_or_default();
    let forward_token = node.forward_token().choice().unwrap_or(ForwardToken::None);
    let name = node.name().identifier();
    let place = hosts.first().map(|host| format!("{host}{}", path.as_str()));
    let key = keys.for_access_tokens().filter(|_| forward_token == ForwardToken::Jwt);
    let header = |(name, node)| read_header(name, &node, forward_token);
    Guard {
        name: name.or(place).unwrap_or_default(),
        client_id: node.client_id().string(),
        resource: node.resource().parse(|id| resource(id, &path)),
        requirements: read_requirements(&node.requirements()),
        rules: read_rules(&node.rules(), &path),
        headers: node.headers().entries().filter_map(header).collect(),
        forward_token,
        key: key.cloned(),
        allows_preflight: node.allow_preflight().is_true(),
        max_staleness: node.max_staleness().duration(),
        max_identity_size: node.max_identity_size().bytes(),
        tag: cookie_tag(path.as_str()),
        client_tag: None,
        shared_scopes: Scope::default(),
        hosts,
        path,
    }
}

/// Where the resource is no URL, its metadata goes by the guard's `path`.
fn resource(id: &str, path: &Prefix) -> Result<Resource, &'static str> {
    let url = web_url(id).ok();
    let own_path = url.as_ref().map_or(path.as_str(), |url| url.path().trim_end_matches('/'));
    let host = url.as_ref().and_then(|url| url.host_str()).map(str::to_owned);
    Ok(Resource {
        id: exact_uri(id)?,
        metadata_path: format!("/.well-known/oauth-protected-resource{own_path}"),
        https_host: host.clone().filter(|_| id.starts_with("https:")),
        host,
    })
}

fn read_requirements(node: &Node<RequirementSettings>) -> Requirements {
    let scope = read_scope(&node.scopes()).unwrap_or_default();
    Requirements {
        claims: read_required_claims(&node.required_claims()),
        scope,
        mfa: node.require_mfa().is_true(),
    }
}

fn read_rules(list: &Node<List<RuleSettings>>, guarded: &Prefix) -> Vec<Rule> {
    let mut rules: Vec<Rule> = Vec::new();
    for node in list.items() {
        let path = node.path().parse(Prefix::parse).unwrap_or_else(|| guarded.clone());
        node.path().check(
            guarded.covers(&path) || path.covers(guarded),
            &format!("is not under the guard's path; write it in full, from {}", guarded.as_path()),
        );
        let (requirements, is_public) = (node.requirements(), node.public().is_true());
        node.public().check(
            !is_public
                || !(requirements.required_claims().is_written()
                    || requirements.scopes().is_written()),
            "cannot go with required_claims or scopes, since no identity is looked at",
        );
        requirements.require_mfa().check(
            !is_public || !requirements.require_mfa().is_true(),
            "cannot go with public, since no identity is looked at",
        );
        let requirements = (!is_public).then(|| read_requirements(&requirements));
        let rule = Rule { path, methods: read_methods(&node.methods()), requirements };
        node.warn_if(
            !node.is_faulty() && rules.iter().any(|earlier| hides(earlier, &rule)),
            "can never apply, since an earlier rule takes all of its requests; put it first",
        );
        rules.push(rule);
    }
    rules
}

fn hides(earlier: &Rule, later: &Rule) -> bool {
    let takes_methods = earlier.methods.is_empty()
        || !later.methods.is_empty()
            && later.methods.iter().all(|one| earlier.methods.contains(one));
    takes_methods && earlier.path.covers(&later.path)
}

fn read_methods(list: &Node<List<Text>>) -> Vec<String> {
    let methods = list.parse_each(|text| {
        let valid = is_token(text) && text != "*";
        valid.then(|| text.to_ascii_uppercase()).ok_or("must be one method, such as POST")
    });
    list.check(!methods.is_empty() || !list.is_written(), "needs a method, or must be left out");
    methods
}

fn read_header(
    name: &str,
    node: &Node<Templated>,
    forward_token: ForwardToken,
) -> Option<(String, HeaderTemplate)> {
    node.check(is_token(name), "is not a header name");
    let is_reserved = RESERVED_HEADERS.iter().any(|reserved| same_header(name, reserved));
    node.check(!is_reserved, "is a header that a guard cannot set");
    node.check(
        !same_header(name, "authorization") || forward_token == ForwardToken::None,
        "is set by forward_token",
    );
    node.check(node.str().is_some(), "must be a string, such as \"${claims.sub}\"");
    let template = node.parse(|text| HeaderTemplate::parse(text, node.env()))?;
    Some((name.to_ascii_lowercase(), template))
}

/// Lets `rp`'s codes be sent to the guard.
fn register(node: &Node<GuardSettings>, guard: &Guard, site: &Site, rp: &mut Rp) {
    node.client_id().check(
        rp.grant_types.contains(&GrantType::AuthorizationCode),
        "names an application whose grant_types lack authorization_code",
    );
    node.client_id().check(
        !rp.requires_par,
        "names an application that must push its requests, which a guard does not do",
    );
    let scopes = guard.own_scopes();
    node.client_id().warn_if(
        scopes.contains(OFFLINE_ACCESS) && guard.resource.is_none(),
        "a browser at a guard never has offline_access; take it out of the guard's and the rules' scopes",
    );
    if let Some(name) = scopes.names().find(|name| !rp.may_have(name)) {
        node.client_id().warn_if(
            guard.resource.is_none(),
            &format!(
                "this application's scopes lack {name}, so no one can meet a rule that needs it"
            ),
        );
    }
    // A code that could be sent to any host could be sent to a thief's.
    let (any, mut hosts): (Vec<_>, Vec<_>) =
        guard.hosts.iter().cloned().partition(HostPattern::is_any);
    if !any.is_empty() {
        hosts.extend(site.named_hosts().filter_map(|host| HostPattern::parse(host).ok()));
        node.hosts().warn_if(
            guard.hosts.len() == 1,
            "with \"*\", browsers can sign in only on the provider's own hosts; list the others beside it",
        );
    }
    let path = [guard.path.as_str(), Guard::CALLBACK].concat();
    rp.guard_callbacks.push(GuardCallback { scheme: site.scheme(), hosts, path });
}
