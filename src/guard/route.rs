//! Which guard and which rule a request falls under.

use super::head::{Methods, RequestHead};
use super::metadata;
use crate::base::http::{Match, Path};
use crate::base::scope::Scope;
use crate::config::{Guard, Guards, Requirements, Resource, Rule};

/// What a request is for.
pub enum GuardRoute<'a> {
    /// No guard has this host and path.
    Unguarded,
    /// Servers could read it in ways that fall under different guards or rules, this guard among them.
    Ambiguous(&'a Guard),
    /// The RFC 9728 document of a guard's resource.
    Metadata(&'a Guard, &'a Resource),
    /// One of the paths that a guard answers itself.
    Own(&'a Guard, OwnEndpoint),
    /// A CORS preflight, which the guard lets through.
    Preflight(&'a Guard),
    /// `rule` is the first that matches, with its index, if any does.
    Guarded { guard: &'a Guard, rule: Option<(usize, &'a Rule)> },
}

/// What a guard with a `client_id` answers under its `path`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnEndpoint {
    Callback,
    Logout,
    Userinfo,
}

impl<'a> GuardRoute<'a> {
    pub fn guard(&self) -> Option<&'a Guard> {
        match *self {
            Self::Unguarded => None,
            Self::Ambiguous(guard)
            | Self::Metadata(guard, _)
            | Self::Own(guard, _)
            | Self::Preflight(guard)
            | Self::Guarded { guard, .. } => Some(guard),
        }
    }

    /// All that an identity must meet here: the guard's needs, and the rule's. Empty where it takes
    /// no identity to go upstream.
    pub fn requirements(&self) -> impl Iterator<Item = &'a Requirements> {
        let both = match *self {
            Self::Guarded { guard, rule: None } => [Some(&guard.requirements), None],
            Self::Guarded { guard, rule: Some((_, Rule { requirements: Some(own), .. })) } => {
                [Some(&guard.requirements), Some(own)]
            }
            _ => [None, None],
        };
        both.into_iter().flatten()
    }

    pub fn needs_identity(&self) -> bool {
        self.requirements().next().is_some()
    }

    pub fn needs_mfa(&self) -> bool {
        self.requirements().any(|one| one.mfa)
    }

    /// All of the scopes that a request needs here.
    pub fn scope(&self) -> Scope {
        self.requirements().flat_map(|one| one.scope.names()).collect()
    }
}

/// The first guard or rule that may match decides. Unless it matches for certain, a server could
/// take the request for one under it while the gateway went by a later one, so it is ambiguous.
pub fn locate<'a>(guards: &'a Guards, head: &RequestHead) -> GuardRoute<'a> {
    let path = head.path();
    if let Some((guard, resource)) =
        metadata::owner(guards, &head.authority, path.written(), &head.request.query)
    {
        return GuardRoute::Metadata(guard, resource);
    }
    let on_host = guards.on(&head.authority);
    let candidates = on_host.map(|(guard, host)| (guard, host.and(|| guard.path.matches(&path))));
    let guard = match first(candidates) {
        None => return GuardRoute::Unguarded,
        Some((guard, Match::Yes)) => guard,
        Some((guard, _)) => return GuardRoute::Ambiguous(guard),
    };
    if let Some(endpoint) = own_endpoint(guard, &path) {
        return GuardRoute::Own(guard, endpoint);
    }

    let methods = Methods::of(head);
    // With a method override, the upstream could take it for the request itself.
    if guard.allows_preflight && head.is_preflight() && methods.is_certain() {
        return GuardRoute::Preflight(guard);
    }
    let matches = |rule: &Rule| methods.matches(&rule.methods).and(|| rule.path.matches(&path));
    match first(guard.rules.iter().enumerate().map(|(index, rule)| ((index, rule), matches(rule))))
    {
        None => GuardRoute::Guarded { guard, rule: None },
        Some((rule, Match::Yes)) => GuardRoute::Guarded { guard, rule: Some(rule) },
        Some(_) => GuardRoute::Ambiguous(guard),
    }
}

fn first<T>(mut candidates: impl Iterator<Item = (T, Match)>) -> Option<(T, Match)> {
    candidates.find(|(_, found)| *found != Match::No)
}

fn own_endpoint(guard: &Guard, path: &Path) -> Option<OwnEndpoint> {
    guard.client_id.as_ref()?;
    match str::from_utf8(path.written().strip_prefix(guard.path.as_str().as_bytes())?).ok()? {
        Guard::CALLBACK => Some(OwnEndpoint::Callback),
        Guard::LOGOUT => Some(OwnEndpoint::Logout),
        Guard::USERINFO => Some(OwnEndpoint::Userinfo),
        _ => None,
    }
}
