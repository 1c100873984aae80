//! Sender-constrained tokens: bound to a DPoP key (RFC 9449) or a certificate (RFC 8705 §3).

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::certificate::certificate_thumbprint;
use super::dpop::{DpopProof, ProofTarget};
use crate::base::error::{Code, Result, ensure};
use crate::config::{Endpoint, Rp};
use crate::runtime::context::Cx;
use crate::runtime::store::QuotaOwner;

/// The `cnf` claim (RFC 7800).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Binding {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jkt: Option<String>,
    #[serde(rename = "x5t#S256", skip_serializing_if = "Option::is_none")]
    pub x5t: Option<String>,
}

impl Binding {
    /// Whether this is a bearer token, which works for whoever has it.
    pub fn is_none(&self) -> bool {
        self.jkt.is_none() && self.x5t.is_none()
    }

    /// This binding, and also to those of `other`'s keys that are of a kind which it lacks.
    pub fn joined_with(&self, other: &Self) -> Self {
        Self {
            jkt: self.jkt.as_ref().or(other.jkt.as_ref()).cloned(),
            x5t: self.x5t.as_ref().or(other.x5t.as_ref()).cloned(),
        }
    }

    /// The `token_type` of a token response. A certificate does not change it (RFC 8705 §3).
    pub fn token_type(&self) -> &'static str {
        if self.jkt.is_some() { "DPoP" } else { "Bearer" }
    }
}

/// The keys that the sender of a token request has shown it holds.
pub struct Sender {
    pub binding: Binding,
    unspent: Cell<Option<DpopProof>>,
}

impl Sender {
    /// Fails if the request lacks a proof or a certificate that `rp` must show.
    pub fn read(cx: &Cx, rp: &Rp) -> Result<Self> {
        let proof = DpopProof::read(cx, || ProofTarget::at(cx, Endpoint::Token), None)?;
        // Or leaving the proof out would give a bearer token, which any thief can use (RFC 9449 §5.2).
        ensure(
            proof.is_some() || !rp.requires_dpop,
            Code::InvalidDpopProof,
            "this client must send a DPoP proof",
        )?;
        let x5t = rp.certificate_bound_tokens.then(|| {
            let missing = || {
                Code::InvalidRequest
                    .with("this client's tokens are bound to a TLS client certificate; show one")
            };
            certificate_thumbprint(cx).ok_or_else(missing)
        });
        Ok(Self {
            binding: Binding {
                jkt: proof.as_ref().map(|proof| proof.jkt.clone()),
                x5t: x5t.transpose()?,
            },
            unspent: Cell::new(proof),
        })
    }

    /// Whether this request shows every key of `binding`, whatever the client's settings are today.
    pub fn holds(&self, cx: &Cx, binding: &Binding) -> bool {
        (binding.jkt.is_none() || binding.jkt == self.binding.jkt)
            && (binding.x5t.is_none() || binding.x5t == certificate_thumbprint(cx))
    }

    /// Uses up the DPoP proof, if there is one and this request has not done so yet.
    pub async fn spend_proof(&self, cx: &Cx<'_>, owner: impl FnOnce() -> QuotaOwner) -> Result<()> {
        match self.unspent.take() {
            Some(proof) => proof.spend(cx, owner()).await,
            None => Ok(()),
        }
    }
}
