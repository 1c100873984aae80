//! Asking a user whether an application may have the access that it wants.

use serde::{Deserialize, Serialize};

use super::resumption::Resumption;
use crate::base::crypto::Purpose;
use crate::base::error::{Code, Result, ensure};
use crate::base::http::{Params, Response};
use crate::login::pages::{self, ConsentForm};
use crate::login::pushed;
use crate::login::request::{AuthorizationRequest, Delivery, Prompt};
use crate::login::response::Callback;
use crate::oauth::sessions::{Consent, Login, Session};
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// A request that waits for its user's answer, as the `consent` field of its page holds it.
#[derive(Serialize, Deserialize)]
pub struct ConsentQuestion {
    pub request: Resumption,
    /// What the page showed. The answer is to that, whatever the request would get by now.
    pub(super) shown: Consent,
}

impl ConsentQuestion {
    /// The question that a posted page had. It fails for a form from another site or browser.
    pub fn open(cx: &Cx, fields: &Params) -> Result<Self> {
        browser::open(cx, Purpose::Consent, fields.get("consent"))
    }

    /// The login that was asked, if it is still in `session` and the request is still the one shown.
    pub(super) fn login<'s>(
        &self,
        cx: &Cx,
        request: &AuthorizationRequest,
        session: &'s Session,
    ) -> Option<&'s Login> {
        let is_shown = |login: &&Login| {
            callback(request)
                .is_some_and(|callback| self.shown.covers(&wanted(request, callback, login)))
        };
        self.request.login(cx, request, session).filter(is_shown)
    }
}

/// The consent page, unless the request needs none or the user has agreed to it before.
pub async fn ask_if_needed(
    cx: &Cx<'_>,
    request: &AuthorizationRequest<'_>,
    session: &Session,
    login: &Login,
) -> Result<Option<Response>> {
    let Some(callback) = callback(request).filter(|_| request.rp.requires_consent) else {
        return Ok(None);
    };
    let shown = wanted(request, callback, login);
    let insists = request.saved.params.words("prompt").any(|word| word == "consent");
    if session.has_consent(&shown) && !insists {
        request.is_agreed.set(true);
        return Ok(None);
    }
    // The request may be in a hidden frame, where no one would see the page (OpenID Connect
    // Core §3.1.2.6).
    ensure(
        request.prompt != Prompt::None,
        Code::ConsentRequired,
        "the user must agree to this request, and prompt=none allows no page",
    )?;
    Box::pin(pushed::keep_open(cx, request)).await?;
    let question = ConsentQuestion { request: Resumption::of(request, login), shown };
    let form = ConsentForm {
        rp: request.rp,
        question: &browser::seal(cx, Purpose::Consent, &question)?,
        user: login.display_name(),
        scope: &request.scope,
        resources: &request.resources,
        redirect_uri: callback.uri(),
    };
    Ok(Some(pages::consent(&request.page(cx), &form)))
}

/// `None` for a device, whose user has agreed on the page that confirms its code.
pub(super) fn callback<'r>(request: &'r AuthorizationRequest) -> Option<&'r Callback> {
    match &request.delivery {
        Delivery::Redirect(callback) => Some(callback),
        Delivery::Device(_) | Delivery::Account => None,
    }
}

fn wanted(request: &AuthorizationRequest, callback: &Callback, login: &Login) -> Consent {
    let (scope, resources) = (request.scope.clone(), request.resources.clone());
    Consent::new(&login.subject, request.rp, callback.uri(), scope, resources)
}
