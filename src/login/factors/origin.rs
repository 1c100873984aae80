//! Which authenticator a passkey's user comes from, since that decides whether it may sign in alone.
//!
//! An entry outlives the configuration that it was made under. The authenticator's id may have been
//! changed since, or given to another, so a passkey also keeps a description of the authenticator.

use super::enrolled::{EnrolledFactors, Factor, FactorKind};
use crate::config::{Authenticator, Config};
use crate::oauth::sessions::Login;

/// Where `factor`'s user comes from, among today's authenticators.
pub fn of_factor<'c>(config: &'c Config, factor: &Factor) -> Option<&'c Authenticator> {
    let all = config.authenticators.iter();
    let named = all.clone().find(|one| one.id == factor.by);
    // Version 0.2 kept only the id. Once that is gone, nothing says that it was not an upstream's.
    let Some(source) = source_in(factor) else { return named };
    // An authenticator that keeps its id, its type and its users' prefix may change its pipe.
    let same = named.filter(|one| without_pipe(&source_of(one)) == without_pipe(source));
    let renamed = || only(all.filter(|one| source_of(one) == source));
    same.or_else(|| renamed().filter(|_| is_password(config, source)))
}

/// Where `login`'s user comes from. One who signed in with a passkey comes from where it did.
pub fn of_login<'c>(
    config: &'c Config,
    enrolled: &EnrolledFactors,
    login: &Login,
) -> Option<&'c Authenticator> {
    let all = config.authenticators.iter();
    let by = all.clone().find(|one| {
        one.id == login.authenticator && (login.method.is_none() || login.is_by(one.kind.name()))
    })?;
    if !by.is_passkey() {
        return Some(by);
    }
    let mut earlier = enrolled.devices().filter_map(|factor| of_factor(config, factor));
    // They may have removed that passkey since.
    earlier
        .find(|one| by.mechanism.serves(one))
        .or(only(all.filter(|one| by.mechanism.serves(one))))
}

/// Notes in `factor` that its user comes from `origin`.
pub fn note(factor: &mut Factor, origin: &Authenticator) {
    factor.by.clone_from(&origin.id);
    if let FactorKind::Passkey(passkey) = &mut factor.kind {
        passkey.set_source(&source_of(origin));
    }
}

/// Where the user of `factor` comes from, who has just shown it, alone or after the sign-in `first`.
///
/// If its authenticator cannot be found, the password that they have just given settles it.
pub fn when_shown<'c>(
    config: &'c Config,
    enrolled: &EnrolledFactors,
    factor: &Factor,
    first: Option<&Login>,
) -> Option<&'c Authenticator> {
    of_factor(config, factor).or_else(|| {
        let may_be_password = source_in(factor).is_none_or(|source| is_password(config, source));
        let first = first.filter(|_| may_be_password)?;
        let is_by_password = config.is_password_type(&first.method.as_ref()?.authenticator_type);
        of_login(config, enrolled, is_by_password.then_some(first)?)
    })
}

/// Its type. For a password, also what says who its users are: the pipe, and their prefix.
fn source_of(by: &Authenticator) -> String {
    let Some(pipe) = by.mechanism.pipe() else { return by.kind.name().to_owned() };
    [by.kind.name(), &pipe.id, by.subject_prefix.as_deref().unwrap_or_default()].join(" ")
}

fn source_in(factor: &Factor) -> Option<&str> {
    match &factor.kind {
        FactorKind::Passkey(passkey) => passkey.source(),
        _ => None,
    }
}

fn without_pipe(source: &str) -> (Option<&str>, Option<&str>) {
    let mut parts = source.splitn(3, ' ');
    (parts.next(), parts.nth(1))
}

fn is_password(config: &Config, source: &str) -> bool {
    without_pipe(source).0.is_some_and(|name| config.is_password_type(name))
}

fn only<T>(mut all: impl Iterator<Item = T>) -> Option<T> {
    all.next().filter(|_| all.next().is_none())
}
