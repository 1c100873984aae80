//! An upstream, with the documents that it publishes.
//!
//! They are fetched at the first sign-in, so that an upstream which is down stops nothing else.

use std::rc::Rc;

use super::metadata::Metadata;
use crate::base::codec::Object;
use crate::base::error::Result;
use crate::base::jose::{Expected, Jws, KeySet, Rejection};
use crate::config::{Authenticator, Oidc};
use crate::runtime::context::Cx;
use crate::runtime::remote::{Cache, Document, parse_key_set};

/// One worker's copies of every upstream's documents.
#[derive(Default)]
pub struct UpstreamCache {
    metadata: Cache<Metadata>,
    keys: Cache<KeySet>,
}

/// An `oidc` authenticator, with the place where its documents are kept.
#[derive(Clone, Copy)]
pub struct Upstream<'a> {
    pub by: &'a Authenticator,
    pub settings: &'a Oidc,
    pub cache: &'a UpstreamCache,
}

impl<'a> Upstream<'a> {
    pub(super) async fn metadata(self, cx: &Cx<'a>) -> Result<Rc<Metadata>> {
        self.discovery().get(cx).await
    }

    /// Verifies with the upstream's keys. An unknown one has both documents fetched again.
    pub(super) async fn verify(
        self,
        cx: &Cx<'a>,
        jws: &Jws<'_>,
        expected: &Expected<'_>,
    ) -> Result<Result<(), Rejection>> {
        let (discovery, cache) = (self.discovery(), &self.cache.keys);
        let metadata = discovery.get(cx).await?;
        let keys = cache.document(&self.by.id, &metadata.jwks, parse_key_set).get(cx).await?;
        let verdict = keys.verify(jws, expected);
        if verdict != Err(Rejection::UnknownKey) || !discovery.may_refresh(cx.now()) {
            return Ok(verdict);
        }
        let metadata = discovery.fetch(cx).await.unwrap_or(metadata);
        let keys = cache.document(&self.by.id, &metadata.jwks, parse_key_set).fetch(cx).await;
        // Noted last, or everyone else who signs in during a rotation would be refused. These tokens
        // come from the upstream itself, so nobody else can cause a flood of fetches.
        discovery.note_refresh(cx.now());
        Ok(keys?.verify(jws, expected))
    }

    fn discovery(self) -> Document<'a, Metadata, impl Fn(&Object) -> Result<Metadata, String>> {
        let parse = move |document: &Object| Metadata::read(self.settings, document);
        self.cache.metadata.document(&self.by.id, &self.settings.discovery, parse)
    }
}
