//! The `authenticators`: the ways to sign in.
//!
//! This is what they all have. Each type is a module of `login/authenticators/`, which declares and reads
//! its own settings. It shows the lower layers only an [`AuthenticatorType`] and a [`Mechanism`].

use std::any::Any;
use std::rc::Rc;

use super::issuers::{CountsAsMfa, TrustedIssuer};
use super::schema::{List, Node, Setting, Shape, Text, Variant, settings};
use super::services::{Pipe, Pipes};
use super::site::Endpoint;
use crate::base::encoding::Object;

settings! {
    /// What every authenticator has.
    CommonSettings {
        /// Letters, digits, - and _.
        id: Text, required;
        /// Its name on the page where users choose.
        label: Text;
        /// The acr claim.
        acr: Text;
        /// The amr claim.
        amr: List<Text>;
        /// Offer it only to applications that share a tag.
        app_tag: List<Text>;
        /// Goes before each subject.
        subject_prefix: Text;
    }
}

/// An entry of `authenticators`, whose `type` says which settings it has beside the common ones.
pub enum AuthenticatorSettings {}

impl Setting for AuthenticatorSettings {
    const SHAPE: Shape = Shape::Open;
}

/// What is the same for every authenticator of one `type`.
pub struct AuthenticatorType {
    /// The value of `type`, and the settings that go with it.
    pub settings: Variant,
    pub interaction: Interaction,
    /// The endpoints that each has of its own, under `/login/ID/`.
    pub endpoints: &'static [Endpoint],
    pub read: ReadMechanism,
}

/// Reads the settings of one type of authenticator. `None` after a fault.
type ReadMechanism = fn(&Node<AuthenticatorSettings>, &Pipes) -> Option<Box<dyn Mechanism>>;

/// What a user does to sign in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interaction {
    /// Nothing, since Envoy has verified who they are.
    None,
    /// They type a password, on a page that can offer a passkey too.
    Password,
    /// They show a passkey, which they enrolled after signing in another way.
    Passkey,
    /// They go to a page of the authenticator's own, here or at an upstream.
    OwnPage,
}

/// One authenticator's own settings, as far as the lower layers need to know them. Each default is
/// right for an authenticator that simply names its users.
pub trait Mechanism: Any {
    /// Whether someone else chooses its users' names, so that they get `ID:` before them by default.
    fn needs_prefix(&self) -> bool {
        false
    }

    /// Whether a user who has enrolled a second factor is asked for it only where an application needs
    /// one. That suits an upstream, which has its own. By default they are asked at every sign-in.
    fn skips_second_step(&self) -> bool {
        false
    }

    /// Whether the `properties` that were kept from a sign-in would still be accepted today.
    fn still_accepts(&self, _properties: &Object) -> bool {
        true
    }

    /// Whether it signs in the users of `other`. Only a passkey does: it names no one itself.
    fn serves(&self, _other: &Authenticator) -> bool {
        false
    }

    /// The upstream's issuer. A trusted issuer of the same name has the same users.
    fn issuer(&self) -> Option<&str> {
        None
    }

    /// The pipe that knows its users.
    fn pipe(&self) -> Option<&Pipe> {
        None
    }

    /// How its upstream says that it has checked a second factor.
    fn counts_as_mfa(&self) -> Option<&CountsAsMfa> {
        None
    }

    /// Whether a name in a TLS client certificate can be a user's subject.
    fn trusts_client_certificates(&self) -> bool {
        false
    }

    /// Reports what is wrong between its settings, at `node`, and the rest of the configuration.
    fn check(&self, _node: &Node<AuthenticatorSettings>, _others: &CheckContext) {}
}

/// What [`Mechanism::check`] can see.
pub struct CheckContext<'a> {
    pub own: &'a Authenticator,
    pub all: &'a [Authenticator],
    /// Whether users can enrol passkeys.
    pub has_passkeys: bool,
}

/// One way of finding out who a user is.
pub struct Authenticator {
    pub id: String,
    pub label: String,
    pub acr: Option<String>,
    pub amr: Vec<String>,
    /// Goes before its subjects, and is reserved for them.
    pub subject_prefix: Option<String>,
    pub app_tag: Vec<String>,
    pub kind: &'static AuthenticatorType,
    pub mechanism: Box<dyn Mechanism>,
}

impl AuthenticatorType {
    /// The value of `type`. Sessions and grants store it.
    pub fn name(&self) -> &'static str {
        self.settings.tag
    }

    /// The one among `types` that `node` is of.
    pub(super) fn of(
        node: &Node<AuthenticatorSettings>,
        types: &'static [Self],
    ) -> Option<&'static Self> {
        types.iter().find(|one| Some(one.name()) == node.tag())
    }
}

impl Authenticator {
    /// Its own settings, if it is of the type `T`.
    pub fn downcast<T: Mechanism>(&self) -> Option<&T> {
        (&*self.mechanism as &dyn Any).downcast_ref()
    }

    /// Whether a user can choose it.
    pub fn is_interactive(&self) -> bool {
        self.kind.interaction != Interaction::None
    }

    pub fn is_password(&self) -> bool {
        self.kind.interaction == Interaction::Password
    }

    pub fn is_passkey(&self) -> bool {
        self.kind.interaction == Interaction::Passkey
    }

    /// Whether its upstream's word can stand for a second factor.
    pub fn can_report_mfa(&self) -> bool {
        self.mechanism.counts_as_mfa().is_some_and(|values| !values.is_empty())
    }

    /// Whether an application with these tags may use it. One with no tags of its own is for all.
    pub fn is_offered_to(&self, rp_tags: &[String]) -> bool {
        self.app_tag.is_empty() || self.app_tag.iter().any(|tag| rp_tags.contains(tag))
    }

    fn read(
        item: &Node<AuthenticatorSettings>,
        kind: &'static AuthenticatorType,
        pipes: &Pipes,
    ) -> Option<Self> {
        let (mechanism, node) = ((kind.read)(item, pipes), item.cast::<CommonSettings>());
        let id = node.id().identifier().unwrap_or_default();
        let mechanism = mechanism?;
        // A `sub` is unique only within its issuer (OpenID Connect Core §5.7). With no prefix, an
        // upstream could give its user the subject of one of ours.
        let default_prefix = mechanism.needs_prefix().then(|| format!("{id}:"));
        Some(Self {
            label: node.label().string().unwrap_or_else(|| id.clone()),
            acr: node.acr().string(),
            amr: node.amr().strings(),
            subject_prefix: node.subject_prefix().string().or(default_prefix),
            app_tag: node.app_tag().strings(),
            kind,
            mechanism,
            id,
        })
    }
}

/// The `authenticators`, in their order.
pub fn read_authenticators(
    list: &Node<List<AuthenticatorSettings>>,
    types: &'static [AuthenticatorType],
    pipes: &Pipes,
) -> Vec<Authenticator> {
    let mut all: Vec<Authenticator> = Vec::new();
    for item in list.items() {
        let Some(kind) = AuthenticatorType::of(&item, types) else { continue };
        let Some(new) = Authenticator::read(&item, kind, pipes) else { continue };
        let node = item.cast::<CommonSettings>();
        node.id().check(all.iter().all(|old| old.id != new.id), "is used twice");
        if let Some(prefix) = &new.subject_prefix {
            // With `a` and `ab`, the first could name the second's users.
            let mut others = all.iter().filter_map(|old| old.subject_prefix.as_ref());
            let overlaps =
                others.any(|other| other.starts_with(prefix) || prefix.starts_with(other));
            let id_is_cause = node.id().is_faulty();
            node.subject_prefix()
                .check(!overlaps || id_is_cause, "overlaps an earlier authenticator's");
        }
        all.push(new);
    }
    all
}

/// Has each of `all`, which were read from `list`, make its [`Mechanism::check`].
pub fn check_authenticators(
    list: &Node<List<AuthenticatorSettings>>,
    all: &[Authenticator],
    has_passkeys: bool,
) {
    for item in list.items() {
        let is_it =
            |one: &&Authenticator| one.id == id_of(&item) && item.tag() == Some(one.kind.name());
        if let Some(own) = all.iter().find(is_it) {
            own.mechanism.check(&item, &CheckContext { own, all, has_passkeys });
        }
    }
}

/// The id of an entry, which may be at fault.
pub fn id_of<'a>(item: &Node<'a, AuthenticatorSettings>) -> &'a str {
    item.cast::<CommonSettings>().id().str().unwrap_or_default()
}

/// Something that names users: an authenticator, or a trusted issuer that some application accepts.
/// Their subjects are kept apart, so that no one can be given another's name.
#[derive(Clone, Copy)]
pub enum SubjectSource<'a> {
    Authenticator(&'a Authenticator),
    Issuer(&'a TrustedIssuer),
}

impl<'a> SubjectSource<'a> {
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
            | (Self::Issuer(b), Self::Authenticator(a)) => a.mechanism.issuer() == Some(&b.issuer),
        }
    }
}
