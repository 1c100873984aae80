//! How servers read a path, one habit at a time. The guard's matching is held against these.

use percent_encoding::percent_decode_str;

use super::visit;
use crate::config::{Config, Guard};
use crate::guard::{GuardRoute, locate};

/// Guards and rules that are nested, public and strict, for the tests of matching.
pub const GUARDS: &str = "guards:
  - {hosts: a.test, resource: 'urn:a', rules: [
      {path: /open/admin, scopes: s}, {path: /open, public: true}, {path: /admin, scopes: s}]}
  - {hosts: [a.test, b.test], path: /kiosk/x, resource: 'urn:b', rules: [{path: /kiosk/x/open, public: true}]}
  - {hosts: '*.b.test', path: /admin, resource: 'urn:c'}";

/// One thing that some server does to a path before it routes.
pub const HABITS: [fn(&str) -> String; 14] = [
    |path| percent_decode_str(path).decode_utf8_lossy().into_owned(),
    |path| path.replace("%2e", ".").replace("%2E", ".").replace("%61", "a"),
    |path| path.replace("%2f", "/").replace("%2F", "/"),
    |path| path.replace('\\', "/"),
    |path| path.split(['#', '?', '\0']).next().unwrap().to_owned(),
    |path| path.split(';').next().unwrap().to_owned(),
    |path| each_segment(path, |segment| segment.split(';').next().unwrap()),
    |path| {
        each_segment(path, |one| if one == ".." { one } else { one.trim_end_matches(['.', ' ']) })
    },
    |path| path.replace(['\t', '\n', '\r'], ""),
    |path| path.replace("//", "/"),
    |path| path.to_uppercase().to_lowercase(),
    |path| path.to_ascii_lowercase(),
    without_dot_segments,
    // As a URL that is relative to a scheme, in which the first segment is a host.
    |path| match path.strip_prefix("//") {
        Some(rest) => format!("/{}", rest.split_once('/').unwrap_or_default().1),
        None => path.to_owned(),
    },
];

fn each_segment(path: &str, change: fn(&str) -> &str) -> String {
    path.split('/').map(change).collect::<Vec<_>>().join("/")
}

/// RFC 3986 §5.2.4.
fn without_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    format!("/{}", kept.join("/"))
}

/// The guard's name and the rule's index for a server that compares `host` and `path` as they stand.
fn by_plain_prefix<'a>(
    config: &'a Config,
    host: &str,
    path: &str,
) -> Option<(&'a str, Option<usize>)> {
    let is_under =
        |prefix: &str| prefix.is_empty() || format!("{path}/").starts_with(&format!("{prefix}/"));
    let has_host = |guard: &Guard| {
        let mut names = guard.hosts.iter().map(ToString::to_string);
        names.any(|own| own == host || own.strip_prefix('*').is_some_and(|end| host.ends_with(end)))
    };
    let guards =
        config.guards.all.iter().filter(|one| has_host(one) && is_under(one.path.as_str()));
    let guard = guards.max_by_key(|guard| guard.path.as_str().len())?;
    Some((&guard.name, guard.rules.iter().position(|rule| is_under(rule.path.as_str()))))
}

/// Panics unless the request is refused as ambiguous, or a server with these `habits`, in this order,
/// finds it under the same guard and rule as the filter. Says whether it was let on to be judged.
pub fn check_reading(config: &Config, host: &str, target: &str, habits: &[u8]) -> bool {
    let chosen = match locate(&config.guards, &visit("GET", &format!("{host}{target}"), &[])) {
        GuardRoute::Unguarded => None,
        GuardRoute::Guarded { guard, rule } => Some((&*guard.name, rule.map(|(index, _)| index))),
        _ => return false,
    };
    let name = host.rsplit('@').next().unwrap().split(':').next().unwrap();
    let name =
        percent_decode_str(name).decode_utf8_lossy().trim_end_matches('.').to_ascii_lowercase();
    let mut path = target.split('?').next().unwrap().to_owned();
    for &habit in habits {
        assert_eq!(by_plain_prefix(config, &name, &path), chosen, "{host} {target:?} as {path:?}");
        path = HABITS[usize::from(habit) % HABITS.len()](&path);
    }
    true
}
