//! Keeping apart the subjects of different sources, so that no one can be given another's name.

use std::rc::Rc;

use super::authenticator::Authenticator;
use super::issuer::TrustedIssuer;

/// Something that names users: an authenticator, or a trusted issuer that some application accepts.
#[derive(Clone, Copy)]
pub enum Namer<'a> {
    Authenticator(&'a Authenticator),
    Issuer(&'a TrustedIssuer),
}

impl<'a> Namer<'a> {
    pub fn all(
        authenticators: &'a [Authenticator],
        issuers: &'a [Rc<TrustedIssuer>],
    ) -> impl Iterator<Item = Self> {
        let issuers = issuers.iter().map(|issuer| Self::Issuer(issuer));
        authenticators.iter().map(Self::Authenticator).chain(issuers)
    }

    pub fn id(self) -> &'a str {
        match self {
            Self::Authenticator(one) => &one.id,
            Self::Issuer(one) => &one.id,
        }
    }

    /// Whether `subject` starts with the prefix that is reserved for this one.
    pub fn owns(self, subject: &str) -> bool {
        match self {
            Self::Authenticator(one) => {
                one.subject_prefix.as_ref().is_some_and(|prefix| subject.starts_with(prefix))
            }
            Self::Issuer(one) => one.prefix().is_some_and(|prefix| subject.starts_with(&prefix)),
        }
    }

    /// An upstream and a trusted issuer are one source if they have the same `issuer`.
    pub fn is_same_source(self, other: Self) -> bool {
        match (self, other) {
            (Self::Authenticator(a), Self::Authenticator(b)) => a.id == b.id,
            (Self::Issuer(a), Self::Issuer(b)) => a.id == b.id,
            (Self::Authenticator(a), Self::Issuer(b))
            | (Self::Issuer(b), Self::Authenticator(a)) => {
                a.oidc().is_some_and(|upstream| upstream.issuer == b.issuer)
            }
        }
    }
}
