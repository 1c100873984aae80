//! How a logout reaches a sign-in that waits for its second factor, and so has no session to end.

use serde::{Deserialize, Serialize};

use super::identity;
use crate::base::error::Result;
use crate::base::id::Id;
use crate::base::time::Timestamp;
use crate::login::request::AuthorizationRequest;
use crate::oauth::cut_offs;
use crate::oauth::sessions::{self, Login, Session, SessionIndex};
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// What ends one waiting sign-in. The page of a step-up, or of version 0.2, has none of it.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct LogoutWatch {
    /// See [`browser::canary`].
    #[serde(rename = "stay")]
    canary: Option<Id>,
    /// The session that the browser had for this user, which can be logged out from elsewhere.
    #[serde(rename = "beside")]
    session: Option<Id>,
    /// For an upstream's user, the id that a new session is to get. It is listed already, so the
    /// upstream's logout finds it and leaves its mark there.
    pub reserved: Option<Id>,
}

impl LogoutWatch {
    /// Sets them up for `login`, which may wait `until` then.
    pub async fn arm(
        cx: &Cx<'_>,
        request: &AuthorizationRequest<'_>,
        login: &Login,
        until: Timestamp,
    ) -> Result<Self> {
        let logins = std::slice::from_ref(login);
        let session = Session::current(cx).await?;
        let session = session.filter(|own| !identity::is_another_user(cx, request, own, logins));
        let (id, mut reserved) = (cut_offs::new_id(cx, &login.subject)?, None);
        for name in login.upstream_names() {
            SessionIndex::Reserved(name).add(cx, &login.subject, id, until).await?;
            reserved = Some(id);
        }
        Ok(Self {
            canary: Some(browser::canary(cx)?),
            session: session.map(|own| own.id),
            reserved,
        })
    }

    /// Whether one has come to the sign-in of `subject` that `began` then. Once its page has been
    /// passed, `settled` is the session that it led to.
    pub async fn has_fired(
        &self,
        cx: &Cx<'_>,
        subject: &str,
        began: Timestamp,
        settled: Option<Id>,
    ) -> Result<bool> {
        // Another tab may have made a session since, and a script or a frame can log that out with
        // no cookie cleared.
        let later = sessions::signed_in_since(cx, subject, began).await?;
        for id in [settled.or(self.session), self.reserved].into_iter().flatten().chain(later) {
            if sessions::is_logged_out(cx, id).await? {
                return Ok(true);
            }
        }
        Ok(self.canary.is_some_and(|canary| !browser::has_canary(cx, canary)))
    }
}
