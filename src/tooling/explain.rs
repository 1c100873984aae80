//! `opctl explain`: where a request falls, by the same code that the filter uses.

use super::checked::Provider;
use crate::config::{Config, ForwardToken, Guard, Rule};
use crate::guard::{GuardRoute, OwnEndpoint, RequestHead, locate};

/// What becomes of one request.
pub struct Explanation {
    /// Whether the provider or one of its guards has anything to do with it.
    pub applies: bool,
    /// Each is a label and its text.
    pub lines: Vec<(&'static str, String)>,
}

/// `url` is taken as it is written. A URL parser would resolve the very spellings that are in question.
pub fn explain(
    provider: &Provider,
    method: &str,
    url: &str,
    headers: &[(String, String)],
) -> Result<Explanation, &'static str> {
    let config = &provider.0;
    let rest = url.strip_prefix("https://").or(url.strip_prefix("http://"));
    let rest = rest.ok_or("the URL must start with https:// or http://")?;
    let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let target = format!("{}{target}", if target.starts_with('/') { "" } else { "/" });
    if let Some(route) = config.site.route(target.as_bytes())
        && config.site.answers_on(authority.as_bytes())
    {
        let result =
            format!("the provider answers: this is its {} endpoint", route.endpoint.name());
        return Ok(Explanation { applies: true, lines: vec![("result", result)] });
    }

    let pseudo = [(":method", method), (":authority", authority), (":path", &target)];
    let head = pseudo.into_iter().chain(headers.iter().map(|(name, value)| (&**name, &**value)));
    let head = head.map(|(name, value)| (name.to_ascii_lowercase(), value.into()));
    let route = locate(&config.guards, &RequestHead::new(head.collect(), false));
    let mut lines = Vec::from_iter(route.guard().map(|guard| ("guard", name_of(config, guard))));
    let result = match route {
        GuardRoute::Unguarded => {
            "it goes upstream with no check, since no guard has this host and path"
        }
        GuardRoute::Ambiguous(_) => {
            "400: servers could read it as falling under different guards or rules"
        }
        GuardRoute::Metadata(..) => "the guard answers with its resource's metadata",
        GuardRoute::Own(_, OwnEndpoint::Callback) => "the guard answers: a sign-in ends here",
        GuardRoute::Own(_, OwnEndpoint::Logout) => "the guard answers: it signs the browser out",
        GuardRoute::Own(_, OwnEndpoint::Userinfo) => "the guard answers with the browser's user",
        GuardRoute::Preflight(_) => "it goes upstream with no identity, as a CORS preflight",
        GuardRoute::Guarded { guard, rule } => {
            lines.push(("rule", rule.map_or_else(|| "none matches".to_owned(), describe_rule)));
            if !route.needs_identity() {
                "it goes upstream with no identity, since the rule is public"
            } else {
                lines.extend(describe_requirements(guard, &route));
                "it goes upstream if it has all that it needs"
            }
        }
    };
    lines.push(("result", result.to_owned()));
    Ok(Explanation { applies: route.guard().is_some(), lines })
}

fn name_of(config: &Config, guard: &Guard) -> String {
    let index = config.guards.all.iter().position(|one| std::ptr::eq(one, guard));
    format!("guards[{}], {}", index.unwrap_or_default(), guard.name)
}

fn describe_rule((index, rule): (usize, &Rule)) -> String {
    let methods =
        if rule.methods.is_empty() { "any method".to_owned() } else { rule.methods.join(" ") };
    format!("rules[{index}], {methods} under {}", rule.path.as_path())
}

fn describe_requirements(guard: &Guard, route: &GuardRoute) -> Vec<(&'static str, String)> {
    let browser = guard.client_id.iter().map(|id| format!("a browser that has signed in to {id}"));
    let token = guard.resource.iter().map(|one| format!("an access token for {}", one.id));
    let mut lines = vec![("needs", Vec::from_iter(browser.chain(token)).join(", or "))];
    lines.extend(route.scope().member().map(|scope| ("needs", format!("the scope {scope}"))));
    lines.extend(route.needs_mfa().then(|| ("needs", "a sign-in with a second factor".to_owned())));
    let claims = route.requirements().flat_map(|one| &one.claims);
    lines.extend(claims.map(|(name, value)| {
        let among = if value.is_array() { "one of " } else { "" };
        ("needs", format!("the claim {name} to have {among}{value}"))
    }));
    lines.extend(guard.headers.iter().map(|(name, _)| ("sends", name.clone())));
    lines.extend(match guard.forward_token {
        ForwardToken::None => None,
        ForwardToken::Original => {
            Some(("sends", "authorization, as the client sent it".to_owned()))
        }
        ForwardToken::Jwt => Some(("sends", "authorization, with a JWT of the claims".to_owned())),
    });
    lines
}
