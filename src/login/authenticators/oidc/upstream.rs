//! An upstream, with the documents that it publishes.
//!
//! They are fetched at the first sign-in, so that an upstream which is down stops nothing else.

use std::rc::Rc;

use super::metadata::Metadata;
use crate::base::encoding::{Members, Object};
use crate::base::error::Result;
use crate::base::jose::{Expected, Jws, Rejection};
use crate::config::{Authenticator, Oidc};
use crate::runtime::context::Cx;
use crate::runtime::fetch::{Document, DocumentCache, JwksCache};

/// One worker's copies of every upstream's documents.
#[derive(Default)]
pub struct UpstreamCache {
    metadata: DocumentCache<Metadata>,
    keys: JwksCache,
}

/// An `oidc` authenticator, with the place where its documents are kept.
#[derive(Clone, Copy)]
pub struct Upstream<'a> {
    pub by: &'a Authenticator,
    pub settings: &'a Oidc,
    pub cache: &'a UpstreamCache,
}

impl<'a> Upstream<'a> {
    /// The authenticator `id`, if it is an upstream.
    pub fn named(cx: &Cx<'a>, cache: &'a UpstreamCache, id: &str) -> Option<Self> {
        let by = cx.config.authenticators.iter().find(|one| one.id == id)?;
        Some(Self { by, settings: by.oidc()?, cache })
    }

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
        let metadata = self.metadata(cx).await?;
        let moved = async { Some(self.discovery().fetch(cx).await.ok()?.jwks.clone()) };
        self.cache.keys.verify(cx, &metadata.jwks, moved, jws, expected).await
    }

    /// What each of its JWTs must say, short of a type and a nonce.
    pub(super) fn expected<'e>(
        self,
        cx: &Cx,
        jws: &'e Jws,
        audiences: &'e [&'e str],
    ) -> Expected<'e>
    where
        'a: 'e,
    {
        let issuer = jws.claims.text("iss").filter(|iss| self.settings.is_issuer(iss));
        Expected {
            issuer: issuer.or(Some(&self.settings.issuer)),
            types: &[],
            audiences,
            nonce: None,
            now: cx.now(),
            clock_skew: self.settings.clock_skew,
        }
    }

    fn discovery(self) -> Document<'a, Metadata, impl Fn(&Object) -> Result<Metadata, String>> {
        let parse = move |document: &Object| Metadata::read(self.settings, document);
        self.cache.metadata.document(&self.by.id, &self.settings.discovery.remote, parse)
    }
}
