//! The identities that Envoy has verified of a request, which outrank a guard's cookie as they do a
//! session. They let no one in: a browser whose cookie is someone else's has to sign in again.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::context::GuardCx;
use super::identity::Identity;
use crate::base::error::{Error, Result};
use crate::base::host::LocalFuture;
use crate::base::id::Id;
use crate::config::Authenticator;
use crate::login::authenticators::envoy;
use crate::oauth::sessions::Session;
use crate::runtime::context::Cx;

/// Each `envoy` authenticator of the guard's application that names someone, with that subject. The
/// first is the one that the provider would sign in.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EnvoyIdentities(Vec<(String, String)>);

impl EnvoyIdentities {
    /// Fails as the provider would, for a subject that may not be used.
    pub fn of(gcx: GuardCx) -> Result<Self> {
        let config = gcx.cx.config;
        let is_envoy = |one: &&Authenticator| !one.is_interactive();
        let rp = config.authenticators.iter().find(is_envoy).and_then(|_| gcx.rp());
        let Some(rp) = rp else { return Ok(Self::default()) };
        let offer: Vec<_> = config.offered_to(rp).filter(is_envoy).collect();
        if offer.is_empty() {
            return Ok(Self::default());
        }
        let logins = envoy::identify(gcx.cx, &offer)?.into_iter();
        let offered = logins.filter(|login| offer.iter().any(|one| one.id == login.authenticator));
        Ok(Self(offered.map(|login| (login.authenticator, login.subject)).collect()))
    }

    /// Whether they name no one but `user`, which takes no session to tell.
    pub fn is_only(&self, user: Option<&str>) -> bool {
        self.0.iter().all(|(_, subject)| Some(&**subject) == user)
    }

    /// Whether `user` of `session` is the person whom they name.
    ///
    /// This must hold for whomever the provider signs in beside the same identities, so it follows
    /// the rules of `login/sign_in/identity.rs`.
    pub fn allow<'a>(
        &'a self,
        cx: &'a Cx<'_>,
        user: &'a str,
        session: Option<Id>,
    ) -> LocalFuture<'a, Result<bool>> {
        // Behind a pointer, so that the module has its code once and not at each caller.
        Box::pin(self.compare(cx, user, session))
    }

    async fn compare(&self, cx: &Cx<'_>, user: &str, session: Option<Id>) -> Result<bool> {
        let Some((_, lead)) = self.0.first().filter(|_| !self.is_only(Some(user))) else {
            return Ok(true);
        };
        let Some(id) = session else { return Ok(false) };
        let Some(session) = Session::read(cx, id).await? else { return Ok(false) };
        // Being in one session is not enough, since each application may have had its own user.
        let came_together = |a: &str, b: &str| {
            let mut logins = session.logins.iter().filter(|login| login.subject == a);
            logins.any(|login| login.aliases.iter().any(|name| name == b))
        };
        // One authenticator has one name for a person.
        let contradicts = |(by, subject): &(String, String)| {
            session.login_by(by).is_some_and(|login| login.subject != *subject)
        };
        Ok((lead == user || came_together(user, lead) || came_together(lead, user))
            && !self.0.iter().any(contradicts))
    }

    /// A cookie's `identity`, if they [allow](Self::allow) it. That is remembered as the identity is.
    pub async fn vet(
        &self,
        gcx: GuardCx<'_>,
        identity: Rc<Identity>,
    ) -> Result<Option<Rc<Identity>>> {
        let user = identity.user().unwrap_or_default();
        let session = identity.session.map(Id::text).unwrap_or_default();
        let mut key = vec!["verified", &session, user];
        key.extend(self.0.iter().flat_map(|(by, subject)| [&**by, subject]));
        let check = async {
            let is_allowed = self.allow(gcx.cx, user, identity.session).await?;
            Ok::<_, Error>(is_allowed.then(|| identity.clone()))
        };
        // What is remembered may be this user's identity at another guard.
        let is_allowed = gcx.checked(&key, check).await?.is_some();
        Ok(is_allowed.then_some(identity))
    }
}
