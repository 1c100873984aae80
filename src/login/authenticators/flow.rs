//! A sign-in in progress, as its page carries it.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Purpose;
use crate::base::error::Result;
use crate::base::http::Params;
use crate::base::id::Id;
use crate::login::factors::passkeys;
use crate::login::pages::PasskeyOffer;
use crate::login::request::{AuthorizationRequest, SavedRequest};
use crate::runtime::browser;
use crate::runtime::context::Cx;

/// A sign-in in progress, as the `flow` field of its page holds it.
#[derive(Serialize, Deserialize)]
pub struct Flow {
    #[serde(rename = "intent")]
    pub saved: SavedRequest,
    /// Wrong passwords so far. An older page has fewer, so it is the throttle that stops guessing.
    #[serde(rename = "attempts")]
    pub failures: u32,
    /// What a passkey is to sign, if one may be used alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub challenge: Option<Id>,
}

impl Flow {
    /// The value of the `flow` field for a page of `request`, and the challenge in it.
    pub fn seal(
        cx: &Cx,
        request: &AuthorizationRequest,
        failures: u32,
    ) -> Result<(String, Option<Id>)> {
        let challenge =
            request.offer.iter().any(|one| one.is_passkey()).then(|| cx.new_id()).transpose()?;
        let flow = Self { saved: request.saved.clone(), failures, challenge };
        Ok((browser::seal(cx, Purpose::SignIn, &flow)?, challenge))
    }

    /// The flow that a posted page had.
    pub fn open(cx: &Cx, fields: &Params) -> Result<Self> {
        browser::open(cx, Purpose::SignIn, fields.get("flow"))
    }
}

/// What a sign-in page needs to ask for a passkey, if the request is offered that.
pub fn passkey_offer<'a>(
    cx: &Cx,
    request: &AuthorizationRequest<'a>,
    challenge: Option<Id>,
) -> Option<PasskeyOffer<'a>> {
    let by = request.offer.iter().find(|one| one.is_passkey())?;
    Some(PasskeyOffer {
        authenticator: &by.id,
        options: passkeys::request_options(cx, None, challenge?),
    })
}
