//! From a `client_id` to its client: one that is listed, one that is sealed into its id, or one whose
//! id is the URL of its metadata document.

use std::rc::Rc;

use super::dynamic;
use super::metadata::ClientMetadata;
use crate::base::encoding::Object;
use crate::base::error::{Code, Error, Result};
use crate::base::limits;
use crate::config::{ClientDescription, Registration, RemoteUrl, Rp};
use crate::oauth::issuers::Issuers;
use crate::runtime::context::Cx;
use crate::runtime::fetch::{DocumentCache, JwksCache};

/// One worker's copies of what clients and their issuers publish.
pub struct ClientRegistry {
    documents: DocumentCache<Rp>,
    /// The keys at each listed client's `jwks_uri`.
    listed_keys: JwksCache,
    /// The same for self-registered clients.
    untrusted_keys: JwksCache,
    /// Those who vouch for workloads, and for the users that clients speak of.
    pub issuers: Issuers,
}

/// How far a client can be known with no call.
enum Lookup<'a> {
    Whole(&'a Rp),
    Published(&'a Registration, RemoteUrl),
}

impl Default for ClientRegistry {
    fn default() -> Self {
        Self {
            documents: DocumentCache::untrusted(limits::CLIENT_METADATA),
            listed_keys: JwksCache::default(),
            issuers: Issuers::default(),
            untrusted_keys: JwksCache::untrusted(limits::CLIENT_KEY_SET),
        }
    }
}

impl ClientRegistry {
    /// The client that a request says it is from, or else `invalid_client`.
    pub async fn find<'a>(&self, cx: &'a Cx<'a>, id: &str) -> Result<&'a Rp> {
        let (registration, remote) = match look_up(cx, id)? {
            Lookup::Whole(rp) => return Ok(rp),
            Lookup::Published(registration, remote) => (registration, remote),
        };
        let parse = |members: &Object| match ClientMetadata::of_document(members, id, registration)
        {
            Ok(own) => Ok(registration.client(id, Some(&remote), own)),
            Err(error) => Err(error.description()),
        };
        Ok(cx.keep(self.documents.document(id, &remote, parse).get(cx).await?))
    }

    /// Where the keys at `rp`'s `jwks_uri` are kept.
    pub(super) fn keys_of(&self, rp: &Rp) -> &JwksCache {
        if rp.self_registered.is_some() { &self.untrusted_keys } else { &self.listed_keys }
    }
}

/// The client that a token, a grant or a session names, if it is still accepted.
///
/// This fetches nothing, so that no API depends on a client's web server. A client with a metadata
/// document therefore has only the operator's settings here.
pub fn known<'a>(cx: &'a Cx, id: &str) -> Option<&'a Rp> {
    Some(match look_up(cx, id).ok()? {
        Lookup::Whole(rp) => rp,
        Lookup::Published(registration, remote) => {
            cx.keep(Rc::new(registration.client(id, Some(&remote), ClientDescription::unread())))
        }
    })
}

fn look_up<'a>(cx: &'a Cx, id: &str) -> Result<Lookup<'a>> {
    if let Some(rp) = cx.config.rp(id) {
        return Ok(Lookup::Whole(rp));
    }
    let registration = cx.config.registration.as_ref().ok_or_else(unknown)?;
    if registration.blocks(id) {
        return Err(Code::InvalidClient.with("the provider's operator has blocked this client"));
    }
    if registration.reads_documents() && id.contains("://") {
        let refuse = |why| Code::InvalidClient.with(format!("client_id {why}"));
        return Ok(Lookup::Published(registration, registration.reach(id).map_err(refuse)?));
    }
    let rp = dynamic::open(cx, registration, id)?.ok_or_else(unknown)?;
    Ok(Lookup::Whole(cx.keep(Rc::new(rp))))
}

fn unknown() -> Error {
    Code::InvalidClient.with("no client has this client_id")
}
